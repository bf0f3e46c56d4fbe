"""Signs that a truth file does not mean what its headings say."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from isac.drivers.support.errors import InputError
from isac.testbed.dsp.base import Real

# Nobody keeps up more than the first. Somebody who crosses a room is faster than the second.
_FASTEST_M_S, _SLOWEST_M_S = 12.0, 0.02
_MOVED_M, _SAME_PLACE_M, _BODY_M, _WIDEST_M = 0.3, 0.05, 1.0, 1000.0
_MANY_ROWS = 20


def check_route(subject: str, time_s: Real, place_m: Real) -> None:
    if len(time_s) < 2:
        return
    order = np.argsort(time_s, kind="stable")
    steps_s, steps_m = np.diff(time_s[order]), np.hypot(*np.diff(place_m[order], axis=0).T)
    if (twice := (steps_s == 0) & (steps_m > _SAME_PLACE_M)).any():
        raise InputError(
            f"{subject}: has two positions at {time_s[order][twice.argmax()]:g} s; name each "
            "person in a column headed person, and give the times with all their decimals"
        )
    speeds_m_s, across_m = steps_m[steps_s > 0] / steps_s[steps_s > 0], np.ptp(place_m, 0).max()
    if not len(speeds_m_s):
        return
    brisk_m_s = np.quantile(speeds_m_s, 0.75)
    if brisk_m_s > _FASTEST_M_S or across_m > _WIDEST_M:
        raise InputError(
            f"{subject}: moves at {brisk_m_s:.3g} m/s over {across_m:.4g} m; if the positions are "
            "in millimetres or centimetres, head them x_mm and y_mm, or x_cm and y_cm"
        )
    sparse = len(steps_s) >= _MANY_ROWS and np.median(steps_s) >= 1
    if sparse and across_m > _MOVED_M and speeds_m_s.max() < _SLOWEST_M_S:
        raise InputError(
            f"{subject}: has rows {np.median(steps_s):g} s apart, and never moves faster than "
            f"{speeds_m_s.max():.2g} m/s; if the times are in milliseconds, head them time_ms"
        )


def check_floor(path: Path, place: dict[str, Real], floor: Sequence[str]) -> None:
    """A person's height changes less than their position does."""
    seen = np.isfinite(list(place.values())).all(axis=0)
    if len(place) < 3 or not seen.any():
        return
    spans_m = {axis: np.ptp(np.quantile(v[seen], [0.05, 0.95])) for axis, v in place.items()}
    (up,), flat = set(place) - set(floor), min(floor, key=lambda axis: spans_m[axis])
    if spans_m[up] > _BODY_M and spans_m[flat] < _MOVED_M:
        raise InputError(
            f"{path}: {up} changes by {spans_m[up]:.1f} m and {flat} hardly does, so {up} is not "
            "the height; name the floor's axes, as in --truth-axes x,y or --truth-axes x,-z"
        )


def middle_of(
    path: Path, person: str, markers: Sequence[dict[str, Real]], floor: Sequence[str]
) -> dict[str, Real]:
    """The middle of one person's markers, wherever half of them are seen."""
    axes = [axis for axis in markers[0] if all(axis in marker for marker in markers)]
    every = np.ma.masked_invalid([[marker[axis] for axis in axes] for marker in markers])
    middle = np.where(2 * every.count(axis=0) >= len(markers), every.mean(axis=0), np.nan)
    off_m = abs(every.filled(np.nan) - middle)[:, [axes.index(axis) for axis in floor]]
    if (2 * (off_m > _BODY_M).any(axis=1).sum(axis=1) > len(middle[0])).any():
        raise InputError(
            f"{path}: the markers of {person!r} lie metres apart; export one rigid body for each "
            "person, or give each person's markers a prefix of their own"
        )
    return dict(zip(axes, middle, strict=True))
