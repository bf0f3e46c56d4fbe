"""What the trackers on one input are scored against: its truth, on its clock, and the gate."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from isac.drivers.support.errors import InputError
from isac.testbed.analysis.dwells import cycles_of
from isac.testbed.analysis.inputs import Inputs, LinkInput
from isac.testbed.dsp.base import Real
from isac.testbed.formats.recording import Recording
from isac.testbed.scoring import (
    COARSE_GATE_M,
    GATE_M,
    SETTLING_S,
    Score,
    Truth,
    fit_offset_s,
    score_tracks,
)
from isac.testbed.tracking import Update

_NARROW_BAND_HZ = 50e6
# Times after 2001, counted from 1970.
_UNIX_S = 1e9
_OUTSIDE_M = 0.5


@dataclass(frozen=True)
class Rules:
    """How a truth is read and used.

    Attributes:
        truth_axes: the file's axes that are the room's x and y, such as ``x,-z``.
        persons: the names of those in the file to score; by default everybody.
        truth_offset_s: added to the truth's times, to put them on the input's clock.
        fit_offset: find that offset from the people's motion.
        gate_m: by default 0.6, or 1 for dwells and for bands under 50 MHz.
        settling_s: so long after the input and the truth begin, no update counts.
    """

    truth_axes: str | None = None
    persons: Sequence[str] = ()
    truth_offset_s: float = 0.0
    fit_offset: bool = False
    gate_m: float | None = None
    settling_s: float = SETTLING_S

    def __post_init__(self) -> None:
        if self.gate_m is not None and not 0 < self.gate_m <= 1000:
            raise InputError("gate_m: give a distance in metres, over 0 and up to 1000")
        if not (math.isfinite(self.truth_offset_s) and 0 <= self.settling_s < math.inf):
            raise InputError("truth_offset_s, settling_s: give finite times, the second from 0")
        if self.fit_offset and self.truth_offset_s:
            raise InputError("truth_offset_s: give the offset or have it fitted, but not both")


@dataclass(frozen=True, eq=False)
class Reference:
    """What every tracker on one input is scored against. ``truth`` is on the input's clock."""

    name: str
    truth: Truth
    offset_s: float
    gate_m: float
    span_s: tuple[float, float]
    settling_s: float

    def score(self, updates: Iterable[Update]) -> Score:
        return score_tracks(updates, self.truth, self.gate_m, self.span_s[0], self.settling_s)


def reference(
    inputs: Inputs, name: str, truth: Truth, updates: Sequence[Update], rules: Rules
) -> Reference:
    """``updates`` are one tracker's. They give the input's UTC, and are used to fit an offset."""
    gate_m = rules.gate_m or (COARSE_GATE_M if all(map(_coarse, inputs.links)) else GATE_M)
    firsts_s, lasts_s = zip(*(link.span_s for link in inputs.links), strict=True)
    span_s = min(firsts_s), max(lasts_s)
    if rules.fit_offset:
        try:
            offset_s = fit_offset_s(updates, truth, gate_m)
        except ValueError as error:
            raise InputError(
                f"{name}: the clocks' offset cannot be fitted: {error}. Give --truth-offset-s"
            ) from None
    else:
        offset_s = rules.truth_offset_s + _utc_offset_s(name, truth, updates, rules)
    truth = truth.shifted(offset_s)
    if min(span_s[1], truth.span_s[1]) < max(span_s[0], truth.span_s[0]):
        raise InputError(
            f"{name}: covers {truth.span_s[0]:.2f} to {truth.span_s[1]:.2f} s, and {inputs.name} "
            f"covers {span_s[0]:.2f} to {span_s[1]:.2f} s; give --truth-offset-s or --fit-offset"
        )
    _check_inside(name, truth.places_m(np.linspace(*span_s, 200)), inputs)
    return Reference(name, truth, offset_s, gate_m, span_s, rules.settling_s)


def _utc_offset_s(name: str, truth: Truth, updates: Sequence[Update], rules: Rules) -> float:
    """For a truth in dates or in Unix time. An offset that the user gives then corrects it."""
    if not updates:
        return 0.0
    first, epoch_s = updates[0], truth.epoch.timestamp() if truth.epoch else 0.0
    if first.time_s > _UNIX_S:
        return epoch_s
    unix = truth.span_s[0] > _UNIX_S and abs(rules.truth_offset_s) < _UNIX_S
    if first.utc and (truth.epoch or unix):
        return epoch_s - first.utc.timestamp() + first.time_s
    if truth.epoch and not rules.truth_offset_s:
        raise InputError(
            f"{name}: has dates, and the input has none; give the input's time at its first row "
            "as --truth-offset-s, or use --fit-offset"
        )
    return 0.0


def _coarse(link: LinkInput) -> bool:
    """Whether it holds dwells, or a narrow band."""
    frames = next((piece.frames for piece in link.pieces()), None)
    if frames is None:
        return False
    offsets_hz = np.sort(frames.subcarrier_hz)
    band_hz = np.ptp(offsets_hz) + np.diff(offsets_hz).min(initial=_NARROW_BAND_HZ / 2)
    if isinstance(link.content, Recording):
        dwells = link.content.header.timing == "dwell"
    else:
        dwells = cycles_of(frames) is not None
    return bool(dwells or band_hz < 0.999 * _NARROW_BAND_HZ)


def _check_inside(name: str, places_m: Real, inputs: Inputs) -> None:
    if (area_m := inputs.site.area_m) is None:
        return
    places_m = places_m[np.isfinite(places_m[..., 0])]
    beyond_m = abs(places_m - np.clip(places_m, area_m[::2], area_m[1::2])).max(axis=1)
    if len(beyond_m) and beyond_m.min() > _OUTSIDE_M:
        raise InputError(
            f"{name}: its people are never inside the area of {inputs.name}; give both on the "
            "same axes, and see --truth-axes"
        )
