"""Demodulated symbols: all that an estimator is given."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from isac.testbed.dsp.base import Complex, FramesError, Integer, Mask, Real
from isac.testbed.dsp.steering import Manifold, SteeringTable

# Each array's axes: N elements, K subcarriers, P S-frames of M slots, F C-frames of S symbols.
AXES = {
    "subcarrier_hz": "K",
    "element_m": "N",
    "s_symbols": "PM2K",
    "s_weights": "PM2N",
    "s_time_s": "PM",
    "c_symbols": "FS2K",
    "c_weights": "F2N",
    "c_time_s": "F",
    "c_burst": "F",
}
_NEEDS = {"s_symbols": ("s_weights", "s_time_s"), "c_symbols": ("c_time_s",)}
_LOWEST_CARRIER_HZ = 1e6  # A lower one was given in MHz or GHz.


@dataclass(frozen=True, eq=False)
class Frames:
    """S-frames, C-frames or both. The fields are the keys of a frames file.

    A chain's output is ``w^H r``. ``s_weights`` may be given as ``(M, 2, N)``; it is always
    ``(P, M, 2, N)`` afterwards. Times are exact only among C-frames with the same ``c_burst``.
    S-frames may have any number of chains in place of the two, and C-frames may have one.

    Attributes:
        element_error_deg: the rms phase error of each element, independent between elements.
        pointing_error_deg: the rms angle error at broadside that no residual reveals, such as a
            phase slope left by the calibration. Both widen the standard deviations.
        chain_error_deg: the rms error of the phase between the two chains, which is then fitted.
            Give 180 if it is unknown.
    """

    carrier_hz: float
    subcarrier_hz: Real
    element_m: Real | None = None
    symbol_s: float | None = None
    s_symbols: Complex | None = None
    s_weights: Complex | None = None
    s_time_s: Real | None = None
    c_symbols: Complex | None = None
    c_weights: Complex | None = None
    c_time_s: Real | None = None
    c_burst: Integer | None = None
    steering: SteeringTable | None = None
    element_error_deg: float | None = None
    pointing_error_deg: float | None = None
    chain_error_deg: float | None = None

    @classmethod
    def from_csi(
        cls, carrier_hz: float, subcarrier_hz: Real, csi: Complex, csi_time_s: Real, **more: Any
    ) -> Self:
        """A digital array's packets ``(P, N, K)``, as S-frames of one slot and ``N`` chains.

        Subcarriers that are NaN throughout are left out. ``more`` holds other fields.
        """
        if csi.ndim != 3 or csi.size == 0 or csi.shape[2:] != subcarrier_hz.shape:
            raise FramesError(
                f"csi: has shape {csi.shape}; give it as (P, N, K), with "
                f"{subcarrier_hz.size} for K to match subcarrier_hz"
            )
        packets, elements, _ = csi.shape
        if csi_time_s.shape != (packets,):
            raise FramesError(
                f"csi_time_s: has shape {csi_time_s.shape}; give one time for each of the "
                f"{packets} packets of csi"
            )
        if more.get("element_m") is not None and more["element_m"].shape != (elements,):
            raise FramesError(
                f"element_m: has shape {more['element_m'].shape}; give one position for each of "
                f"the {elements} antennas of csi"
            )
        used = ~np.isnan(csi).all(axis=(0, 1))
        if not used.any():
            raise FramesError("csi: holds only NaN; give the packets' channel estimates")
        return cls(
            carrier_hz,
            subcarrier_hz[used],
            s_symbols=(csi if used.all() else csi[..., used])[:, None],
            s_weights=np.eye(elements, dtype=complex)[None],
            s_time_s=csi_time_s[:, None],
            **more,
        )

    def __post_init__(self) -> None:
        if self.s_symbols is not None and self.s_weights is not None and self.s_weights.ndim == 3:
            shape = (len(self.s_symbols), *self.s_weights.shape)
            object.__setattr__(self, "s_weights", np.broadcast_to(self.s_weights, shape))
        _check_presence(self)
        _check_shapes(self)
        _check_values(self)

    def __repr__(self) -> str:
        shapes = ", ".join(f"{key} {value.shape}" for key, value in self.arrays().items())
        return f"<Frames at {self.carrier_hz / 1e9:g} GHz: {shapes}>"

    @property
    def manifold(self) -> Manifold | None:
        """The array's steering vectors, or None when its geometry is unknown."""
        if self.element_m is None:
            return Manifold.of_table(self.steering, self.carrier_hz) if self.steering else None
        return Manifold(self.element_m, self.carrier_hz, self.steering)

    def arrays(self) -> dict[str, NDArray[Any]]:
        """The arrays that are present, by their key in a frames file."""
        return {key: value for key in AXES if (value := getattr(self, key)) is not None}

    def select(self, s: Mask | None = None, c: Mask | None = None) -> Self:
        """Keep the S-frames and C-frames that the masks mark. A stage left empty is absent."""
        changes: dict[str, Any] = {}
        for prefix, keep in (("s_", s), ("c_", c)):
            if keep is not None and not keep.all():
                for key, value in self.arrays().items():
                    if key.startswith(prefix):
                        changes[key] = value[keep] if keep.any() else None
        return replace(self, **changes) if changes else self


def beam_labels(beams: Complex) -> Integer:
    """A label, from zero up, that the frames with the same beams share."""
    if (beams == beams[0]).all():
        return np.zeros(len(beams), int)
    flat = beams.reshape(len(beams), -1)
    digest = flat @ np.exp(1j * np.arange(flat.shape[1]) ** 1.5)
    return np.unique(np.round(digest / (abs(flat).max() or 1.0), 6), return_inverse=True)[1]


def frames_by_label(labels: Integer) -> list[Integer]:
    """The frames that have each label, in their order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


def _check_presence(frames: Frames) -> None:
    present = frames.arrays()
    if not present.keys() & _NEEDS.keys():
        raise FramesError("s_symbols, c_symbols: both are missing; give at least one stage")
    for stage, needs in _NEEDS.items():
        for key in needs:
            if stage in present and key not in present:
                raise FramesError(f"{key}: missing; {stage} needs it, shaped {_shape(AXES[key])}")


def _check_shapes(frames: Frames) -> None:
    sizes: dict[str, tuple[int, str]] = {}
    for key, value in frames.arrays().items():
        axes = AXES[key]
        if value.ndim != len(axes) or value.size == 0:
            raise FramesError(f"{key}: has shape {value.shape}; give it as {_shape(axes)}")
        for axis, size in zip(axes, value.shape, strict=True):
            chains = axis == "2"  # Each stage has its own number of them.
            wanted, source = sizes.setdefault(key[0] if chains else axis, (size, key))
            fix = f"with {wanted} for {'the chains' if chains else axis} to match {source}"
            if chains and key.startswith("c_") and size > 2:
                wanted, fix = 2, "2 being the chains"
            if size != wanted:
                raise FramesError(
                    f"{key}: has shape {value.shape}; give it as {_shape(axes)}, {fix}"
                )
    if frames.steering is not None and "N" in sizes:
        elements, source = sizes["N"]
        if frames.steering.response.shape[1] != elements:
            raise FramesError(
                f"steering: give one column for each of the {elements} elements of {source}"
            )


def _check_values(frames: Frames) -> None:
    if not _LOWEST_CARRIER_HZ <= frames.carrier_hz < np.inf:
        raise FramesError(
            f"carrier_hz: {frames.carrier_hz:g} is not a carrier in hertz; write 26 GHz as 26e9"
        )
    for key in ("subcarrier_hz", "element_m"):
        value = getattr(frames, key)
        if value is not None and not np.isfinite(value).all():
            raise FramesError(f"{key}: holds NaN or infinity; give a finite value for each")
    if len(np.unique(frames.subcarrier_hz)) != len(frames.subcarrier_hz):
        raise FramesError("subcarrier_hz: a frequency stands twice; give each subcarrier once")
    if frames.symbol_s is not None and not 0 < frames.symbol_s < np.inf:
        raise FramesError("symbol_s: give the symbol period in seconds, or leave it out")
    for key in ("element_error_deg", "pointing_error_deg", "chain_error_deg"):
        if (value := getattr(frames, key)) is not None and not 0 <= value <= 180:
            raise FramesError(f"{key}: give an rms error from 0 to 180 degrees, or leave it out")


def _shape(axes: str) -> str:
    return f"({', '.join(axes)})"
