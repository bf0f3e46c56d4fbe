"""Choosing an estimator, and the screening that every method's input goes through."""

import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from isac.testbed.dsp.base import FramesError, Integer, Mask, Real
from isac.testbed.dsp.frames import Frames
from isac.testbed.estimator.result import Estimate

Estimator: TypeAlias = Callable[[Frames, int | None], Estimate]
"""From frames, and the number of paths if it is known, to an estimate."""


@dataclass(frozen=True)
class MethodSpec:
    """What a method needs, so that no other module has to know it by name.

    Attributes:
        function: where it lives, as ``module:name``. It is imported when first used.
        needs_s_frames: its angles come from two-chain S-frames alone. It cannot use dwells, and
            every cycle and window must have S-frames.
        needs_sweep: its C-frames must step through the codebook in order, not aim at the paths.
        has_music_spectra: its paths are the peaks of MUSIC spectra, which a report can draw.
    """

    function: str
    needs_s_frames: bool = False
    needs_sweep: bool = False
    has_music_spectra: bool = False

    def load(self) -> Estimator:
        found: Estimator = pkgutil.resolve_name(self.function)
        return found


_BASELINES = "isac.testbed.baselines.estimators"
METHODS: dict[str, MethodSpec] = {
    "joint": MethodSpec(f"{__package__}.joint:estimate_joint"),
    "ab2fm": MethodSpec(
        f"{__package__}.ab2fm:estimate_ab2fm",
        needs_s_frames=True,
        needs_sweep=True,
        has_music_spectra=True,
    ),
    **{
        name: MethodSpec(f"{_BASELINES}:{name.replace('-', '_')}", needs_s_frames=True)
        for name in ("h-music", "spotfi", "dyn-music", "mtde", "m-cacc", "t-csi-r")
    },
}
DEFAULT_METHOD = "joint"

MOST_PATHS = 64
_SLOWEST_HZ = 2.0  # Frames a second. Breathing needs more, and so does all else that moves.
_MOST_DROPPED = 0.25  # Of the frames. With more that are not finite, their source is at fault.


def check_method(name: str) -> str:
    """The name as it is stored: that of one of our methods, or a user's ``module:function``."""
    name = name.strip()
    if ":" not in name and (name := name.lower()) not in METHODS:
        raise ValueError(
            f"there is no method {name!r}; choose from {', '.join(METHODS)}, "
            "or give MODULE:FUNCTION"
        )
    return name


def spec_of(name: str) -> MethodSpec:
    """What the method needs. A user's takes any frames. Nothing is imported."""
    return METHODS.get(name, MethodSpec(name))


def estimate(
    frames: Frames, method: str | Estimator = DEFAULT_METHOD, paths: int | None = None
) -> Estimate:
    """Estimate every path in ``frames``. ``paths`` fixes their number, the LoS included.

    ``method`` is the name of one of ours, or a function.
    """
    if isinstance(method, str) and method not in METHODS:
        raise ValueError(f"method must be a function or one of {tuple(METHODS)}, not {method!r}")
    if paths is not None and not 1 <= paths <= MOST_PATHS:
        raise ValueError(f"paths must be from 1 to {MOST_PATHS}, not {paths}")
    frames, dropped = drop_non_finite(frames)
    result = (METHODS[method].load() if isinstance(method, str) else method)(frames, paths)
    return _without_slow_dopplers(replace(result, warnings=dropped + result.warnings), frames)


def _without_slow_dopplers(result: Estimate, frames: Frames) -> Estimate:
    """Frames that seem to be seconds apart are most likely timed in milliseconds."""
    alias_hz = result.doppler_alias_hz or np.inf
    if alias_hz > _SLOWEST_HZ or all(path.kind != "moving" for path in result.paths):
        return result
    unknown = dict.fromkeys(key for key in vars(result.paths[0]) if key.startswith("doppler"))
    los, *others = result.paths
    key = "c_time_s" if frames.s_time_s is None else "s_time_s or csi_time_s"
    note = (
        f"slow frames: {key} has them {1 / alias_hz:.3g} s apart, which gives no Doppler; give the "
        "times in seconds, not in milliseconds or microseconds"
    )
    paths = (los, *(replace(path, **unknown) for path in others))
    return replace(result, paths=paths, warnings=(note, *result.warnings))


def drop_non_finite(frames: Frames) -> tuple[Frames, tuple[str, ...]]:
    """Drop the few frames that hold NaN or infinity, with a warning. Refuse if they are many."""
    keep: dict[str, Mask] = {}
    warnings = []
    for key, value in frames.arrays().items():
        stage, _, _ = key.partition("_")
        if stage not in ("s", "c"):
            continue
        parts = np.ascontiguousarray(value).view(value.real.dtype)  # Real numbers are faster.
        finite = np.isfinite(parts).reshape(len(value), -1).all(axis=1)
        keep[stage] = keep.get(stage, finite) & finite
        share = f"{np.count_nonzero(~finite)} of {len(finite)} frames"
        if np.mean(~keep[stage]) > _MOST_DROPPED:
            raise FramesError(f"{key}: {share} are non-finite (NaN or infinity); fix their source")
        if not finite.all():
            warnings.append(f"{key}: dropped {share} that are non-finite (NaN or infinity)")
    frames = frames.select(**keep)
    if frames.s_time_s is not None:
        _check_times("s_time_s", frames.s_time_s[:, 0])
    if frames.c_time_s is not None:
        _check_times("c_time_s", frames.c_time_s, frames.c_burst)
    return frames, tuple(warnings)


def _check_times(key: str, time_s: Real, burst: Integer | None = None) -> None:
    """Each burst may count its time anew."""
    distinct = len(np.unique(time_s if burst is None else time_s + 1j * burst))
    if 2 * distinct < len(time_s):
        raise FramesError(
            f"{key}: {len(time_s)} frames have only {distinct} different times, so no motion can "
            "be measured; give each frame its own time, in seconds"
        )
