"""What a UE did between its occasions, and which of them can be used."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Integer, Mask, Real, power
from isac.testbed.nr.receiver import Reception
from isac.testbed.nr.sounding import WALKER_M_S, Sounding

ROUTINE = "this is normal for a UE"
"""Ends the counts of a UE that gives no reason to doubt the result."""

# An occasion this far under the usual level holds far more noise than the others, and is left out.
_DROP_DB = 12.0
# Power control moves by 1 dB or more.
_LEAST_STEP_DB = 0.7
# A step is at least so many times the median change, which noise and movers make.
_OVER_USUAL = 6.0
# A UE that is well may skip or drop this share of its occasions.
_USUAL_LOSS = 0.25
_COUNTS = ("occasions", "skipped", "drops", "unsettled", "power_steps", "timing_steps")
_MANY_LOST = "that is a large loss, so check its power and its period"
_NOT_HEARD = (
    "its SRS was not heard; check that it sends, that [waveform] and radio.carrier_hz are as it "
    "is configured, that the spectrum is not inverted, and that UEs on the same tones agree in "
    "timing"
)


@dataclass(frozen=True)
class Events:
    """Counts for one UE, which is itself counted from 0.

    Attributes:
        unsettled: occasions that did not lie within their beams' slots.
        too_slow_hz: the Doppler span, if a walker would alias in it.
    """

    ue: int = 0
    occasions: int = 0
    skipped: int = 0
    drops: int = 0
    unsettled: int = 0
    power_steps: int = 0
    timing_steps: int = 0
    too_slow_hz: float = 0.0

    def __add__(self, other: Self) -> Self:
        counts = {key: getattr(self, key) + getattr(other, key) for key in _COUNTS}
        ue, too_slow_hz = max(self.ue, other.ue), max(self.too_slow_hz, other.too_slow_hz)
        return type(self)(ue, **counts, too_slow_hz=too_slow_hz)

    def sentences(self) -> tuple[str, ...]:
        """For the warnings of a result or an update."""
        if self.skipped == self.occasions > 0:
            return (f"UE {self.ue + 1}: {_NOT_HEARD}",)
        said = []
        # One wording for any counts, so that a long run can tell that it is nothing new.
        if self.skipped or self.drops or self.power_steps or self.timing_steps:
            routine = self.skipped + self.drops <= _USUAL_LOSS * self.occasions
            said.append(
                f"{self.occasions} occasions; left out: {self.skipped} skipped or damaged, "
                f"{self.drops} with a drop of power; steps followed: {self.power_steps} of power, "
                f"{self.timing_steps} of timing advance; {ROUTINE if routine else _MANY_LOST}"
            )
        if self.unsettled:
            said.append(
                f"left out {self.unsettled} of {self.occasions} occasions, which were out of lock "
                "with the beams"
            )
        if self.too_slow_hz:
            said.append(
                f"its period gives only ±{self.too_slow_hz:.4g} Hz of Doppler, so a walker may "
                "show with a wrong speed or direction; use a shorter period"
            )
        return tuple(f"UE {self.ue + 1}: {text}" for text in said)


def screen(
    reception: Reception, beams: Integer, sounding: Sounding, ue: int
) -> tuple[Mask, Events]:
    """The occasions to use. Only those with the same number in ``beams`` are compared."""
    level_db = 10 * np.log10(power(reception.channel).mean(axis=(1, 2, 3), dtype=float) + 1e-300)
    heard, usable = reception.heard, reception.heard.copy()
    for beam in np.unique(beams[heard]):
        own = heard & (beams == beam)
        usable[own] = level_db[own] > np.quantile(level_db[own], 0.9) - _DROP_DB
    advance_step, span_hz = sounding.numerology.advance_step, 0.5 / sounding.srs.period_s
    alike = np.diff(beams[usable]) == 0
    return usable, Events(
        ue,
        occasions=len(heard),
        skipped=int(np.count_nonzero(~heard)),
        drops=int(np.count_nonzero(heard & ~usable)),
        power_steps=_steps(np.diff(level_db[usable])[alike], _LEAST_STEP_DB, _OVER_USUAL),
        timing_steps=_steps(np.diff(reception.late[usable])[alike], advance_step / 2, 0),
        too_slow_hz=span_hz if span_hz * LIGHT_M_S / sounding.carrier_hz < WALKER_M_S else 0.0,
    )


def _steps(changes: Real, least: float, over_usual: float) -> int:
    usual = float(np.median(abs(changes))) if len(changes) else 0.0
    return int(np.count_nonzero(abs(changes) > max(least, over_usual * usual)))
