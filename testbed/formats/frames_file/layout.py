"""The keys of a frames file, and their shapes as other programs store them."""

from collections.abc import Iterator, Mapping
from itertools import combinations, product

from isac.testbed.dsp.frames import AXES
from isac.testbed.formats.frames_file.variable import Shape

FORMAT, FORMAT_KEY = 1, "isac_format"
SCALARS = ("carrier_hz", "symbol_s", "element_error_deg", "pointing_error_deg", "chain_error_deg")
STEERING = {"steering_deg": "G", "steering": "GN"}
CSI = {"csi": "PNK", "csi_time_s": "P"}
SYMBOLS = ("s_symbols", "c_symbols", "csi")
STAGE_KEYS = tuple(key for key in AXES if key.startswith(("s_", "c_")))

_ALL = AXES | STEERING | CSI
# What is beyond doubt comes first. S-frames may all share their weights.
_FORMS = (
    *((key, axes) for key, axes in _ALL.items() if len(axes) == 1),
    ("steering", "GN"),
    ("s_weights", "M2N"),
    *((key, axes) for key, axes in _ALL.items() if len(axes) > 1),
)


def is_per_frame(key: str, shape: Shape) -> bool:
    """Whether the first axis of an array with its full shape counts frames."""
    return key in (*STAGE_KEYS, *CSI) and len(shape) == len(_ALL[key])


def full_shapes(stored: Mapping[str, Shape]) -> dict[str, Shape]:
    """Undo what MATLAB and ``squeeze`` do to axes of size 1, going by the other arrays' sizes.

    Two chains are tried first. An array that fits in no way is left out.
    """
    s_shape, c_shape = stored.get("s_symbols", ()), stored.get("c_symbols", ())
    s_chains = dict.fromkeys((2, *s_shape[2:3], 1))
    # With no weights to say so, a missing axis of the C-frames is not taken for one chain.
    c_chains = (2, 1) if len(c_shape) == 4 or "c_weights" in stored else (2,)
    readings = (_fit(stored, {"s": s, "c": c}) for s, c in product(s_chains, c_chains))
    return max(readings, key=len)


def _fit(stored: Mapping[str, Shape], chains: Mapping[str, int]) -> dict[str, Shape]:
    sizes: dict[str, int] = {}
    fitted = {}
    for readings in (_as_stored, _squeezed):
        for key, axes in _FORMS:
            if key in fitted or key not in stored:
                continue
            sizes["2"] = chains.get(key[0], 2)
            # A matrix of weights is one chain's sweep, and settles M before the times can.
            sweep = axes == "M2N" and len(stored[key]) < len(axes)
            for shape in (_squeezed if sweep else readings)(stored[key], len(axes)):
                found = dict(zip(axes, shape, strict=True))
                if all(sizes.get(axis, size) == size for axis, size in found.items()):
                    sizes, fitted[key] = sizes | found, shape
                    break
    return fitted


def _as_stored(shape: Shape, rank: int) -> Iterator[Shape]:
    """MATLAB drops trailing axes of size 1, and makes a vector a row or a column."""
    if rank == 1:
        yield from _squeezed(shape, rank)
    elif len(shape) <= rank:
        yield shape + (1,) * (rank - len(shape))


def _squeezed(shape: Shape, rank: int) -> Iterator[Shape]:
    longer = [size for size in shape if size > 1]
    for places in combinations(range(rank), len(longer)):
        placed = dict(zip(places, longer, strict=True))
        yield tuple(placed.get(axis, 1) for axis in range(rank))
