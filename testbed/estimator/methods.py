"""Choosing an estimator, and the screening that every method's input goes through."""

from dataclasses import replace
from typing import Literal, TypeAlias, get_args

import numpy as np

from isac.testbed.estimator.base import FramesError, Mask
from isac.testbed.estimator.frames import Frames
from isac.testbed.estimator.result import Estimate

Method: TypeAlias = Literal["joint", "ab2fm"]

MOST_PATHS = 64
_MOST_DROPPED = 0.25


def estimate(frames: Frames, method: Method = "joint", paths: int | None = None) -> Estimate:
    """Estimate every path in ``frames``. ``paths`` fixes their number, the LoS included."""
    if method not in get_args(Method):
        raise ValueError(f"method must be one of {get_args(Method)}, not {method!r}")
    if paths is not None and not 1 <= paths <= MOST_PATHS:
        raise ValueError(f"paths must be from 1 to {MOST_PATHS}, not {paths}")
    frames, dropped = drop_non_finite(frames)
    if method == "joint":
        from isac.testbed.estimator.joint import estimate_joint as chosen
    else:
        from isac.testbed.estimator.ab2fm import estimate_ab2fm as chosen
    result = chosen(frames, paths)
    return replace(result, warnings=dropped + result.warnings)


def drop_non_finite(frames: Frames) -> tuple[Frames, tuple[str, ...]]:
    """Drop the few frames that hold NaN or infinity, with a warning. Refuse if they are many."""
    keep: dict[str, Mask] = {}
    warnings = []
    for key, value in frames.arrays().items():
        stage, _, _ = key.partition("_")
        if stage not in ("s", "c"):
            continue
        finite = np.isfinite(value).reshape(len(value), -1).all(axis=1)
        keep[stage] = keep.get(stage, finite) & finite
        share = f"{np.count_nonzero(~finite)} of {len(finite)} frames"
        if np.mean(~keep[stage]) > _MOST_DROPPED:
            raise FramesError(f"{key}: {share} are non-finite (NaN or infinity); mend their source")
        if not finite.all():
            warnings.append(f"{key}: dropped {share} that are non-finite (NaN or infinity)")
    return frames.select(**keep), tuple(warnings)
