"""When each occasion arrives. A few are looked for, and the UEs' clock gives the others."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Integer, Mask, Real
from isac.testbed.nr.correlation import Correlator, Match
from isac.testbed.nr.samples import Samples
from isac.testbed.nr.sounding import Sounding

MOST_PPM = 25.0
"""The largest offset between the UEs' clock and the receiver's that is searched for."""

# Only occasions at every place in the pattern of long prefixes show where that pattern starts.
_PROBES_OF_A_PLACE = 2
# Sequence hopping shows only one bit of the slot's number in each symbol. A slot's misfit is the
# sum of the shares of each probe that it leaves unmatched.
_SAME_FIT, _WRONG_SLOT, _MOST_DOUBTFUL_PROBES = 0.2, 0.8, 20
_BETWEEN_PROBES_S = 0.01
# From one probe to the next, the timing advance may change by so many steps.
_LARGEST_STEPS = 6


@dataclass(frozen=True, eq=False)
class Timing:
    """The ``n`` occasions in a stretch of samples.

    Attributes:
        slots: each one's slot. It is right as far as the prefixes and the hopping show it.
        times: ``(UEs, n)``: where each UE's first symbol is expected to start.
        probed: the occasions that were looked for and heard.
        drift: the share by which the UEs' sample clock runs fast.
    """

    slots: Integer
    times: Real
    probed: Mask
    drift: float

    def __getitem__(self, rows: Integer | Mask) -> Self:
        return replace(
            self, slots=self.slots[rows], times=self.times[:, rows], probed=self.probed[rows]
        )

    @property
    def starts(self) -> Integer:
        """The middle of the UEs' times, in whole samples."""
        return np.asarray(np.rint(self.times.mean(axis=0)), dtype=np.int64)

    def grid(self, sounding: Sounding) -> tuple[float, float]:
        """Evenly spaced times that fit the occasions: the last of them, and their period."""
        period = sounding.period / (1 + self.drift)
        before_last = (self.slots[-1] - self.slots) / sounding.srs.period_slots
        return float(np.mean(self.times + before_last * period)), period


def follow(samples: Samples, sounding: Sounding, correlator: Correlator, anchor: Match) -> Timing:
    """The timing of every occasion, from one that was found."""
    numerology, period_slots = sounding.numerology, sounding.srs.period_slots
    numbers = _numbers(samples, sounding, float(np.nanmean(anchor.times)), correlator.length)
    heard, slots = _probe(sounding, correlator, anchor, numbers)
    probes = np.array(sorted(heard))
    found = np.array([heard[number] for number in probes]).T

    def nominal(slot: int, number: Integer) -> Integer:
        return numerology.start(slot + period_slots * number, 0)

    places = range(numerology.subframe_slots // 2 if sounding.wobble else 1)
    fits = {
        slot: _drift(nominal(slot, probes), found, sounding)
        for slot in (slots if sounding.srs.hops else places)
    }
    slot = min(fits, key=lambda each: fits[each][1])
    drift = fits[slot][0]
    late = found - nominal(slot, probes) / (1 + drift)
    expected = np.array([_nearest(numbers, probes, each) for each in late])
    expected[np.isnan(expected[:, 0])] = np.nanmean(expected, axis=0)
    times = expected + nominal(slot, numbers) / (1 + drift)
    return Timing(slot + period_slots * numbers, times, np.isin(numbers, probes), drift)


def _numbers(samples: Samples, sounding: Sounding, anchor: float, length: int) -> Integer:
    """Of the occasions that may lie in the samples, counted from the anchor."""
    numbers = [0]
    for begin, end, _ in samples.segments.tolist():
        slack = _slack(sounding, max(abs(begin - anchor), abs(end - anchor)))
        first = math.ceil((begin - slack - anchor) / sounding.period)
        numbers += range(first, math.floor((end - length + slack - anchor) / sounding.period) + 1)
    return np.unique(numbers)


def _probe(
    sounding: Sounding, correlator: Correlator, anchor: Match, numbers: Integer
) -> tuple[dict[int, Real], list[int]]:
    """The UEs' times in some of the occasions. Each is sought from the nearest that is known.

    Where a UE is missing, another may pass for it at a wrong time. So only the occasions with the
    most UEs are kept. With them come the anchor's slots whose hopping fits them all best.
    """
    heard, step = {0: anchor.times}, _BETWEEN_PROBES_S / sounding.srs.period_s
    most, places = _count(anchor.times), sounding.numerology.subframe_slots // 2
    misfits = {slot: 1 - share for slot, share in anchor.shares.items()}
    for side in (numbers[numbers > 0].tolist(), numbers[numbers < 0][::-1].tolist()):
        known = due = 0
        for number in side:
            alike = sum((number - other) % places == 0 for other in heard)
            misfits = _within(misfits, _WRONG_SLOT)
            in_doubt = len(_within(misfits, _SAME_FIT)) > 1 and len(heard) < _MOST_DOUBTFUL_PROBES
            needed = in_doubt or alike < _PROBES_OF_A_PLACE or number == side[-1]
            if abs(number) < due and not needed:
                continue
            ahead = (number - known) * sounding.period
            middle, slack = round(np.nanmean(heard[known]) + ahead), _slack(sounding, abs(ahead))
            later = number * sounding.srs.period_slots
            slots = [slot + later for slot in misfits]
            match = correlator.best(middle - slack, middle + slack, slots, anchor.offset)
            if (count := _count(match.times)) >= most:
                heard[number], known, most = match.times, number, count
                misfits = {n: misfit + 1 - match.shares[n + later] for n, misfit in misfits.items()}
                due = abs(number) + int(step)
    kept = {number: times for number, times in heard.items() if _count(times) == most}
    return kept, list(_within(misfits, 0))


def _within(misfits: dict[int, float], margin: float) -> dict[int, float]:
    least = min(misfits.values())
    return {slot: misfit for slot, misfit in misfits.items() if misfit <= least + margin}


def _count(times: Real) -> int:
    return int(np.isfinite(times).sum())


def _slack(sounding: Sounding, elapsed: float) -> int:
    """How far an occasion may lie from where one so many samples away puts it."""
    steps = _LARGEST_STEPS * sounding.numerology.advance_step
    return math.ceil(sounding.wobble + steps + MOST_PPM * 1e-6 * elapsed)


def _drift(nominal: Integer, found: Real, sounding: Sounding) -> tuple[float, float]:
    """The drift between the steps of timing advance, and how badly it fits."""
    pairs = [
        (np.diff(nominal[np.isfinite(times)]), np.diff(times[np.isfinite(times)]))
        for times in found
    ]
    sent, taken = (np.concatenate(each) for each in zip(*pairs, strict=True))
    if not len(sent):
        return 0.0, 0.0
    rough = np.quantile(sent / taken, 0.5, weights=sent, method="inverted_cdf")
    miss = abs(taken - sent / rough)
    steady = miss < sounding.numerology.advance_step / 2
    drift = float(np.clip(sent[steady].sum() / taken[steady].sum() - 1, -1e-4, 1e-4))
    return drift, float(abs(taken - sent / (1 + drift)).clip(0, sounding.wobble).sum())


def _nearest(numbers: Integer, probes: Integer, values: Real) -> Real:
    """For each occasion, the value of the nearest probe that has one."""
    probes, values = probes[np.isfinite(values)], values[np.isfinite(values)]
    if not len(probes):
        return np.full(len(numbers), np.nan)
    return np.asarray(values[((probes[1:] + probes[:-1]) / 2).searchsorted(numbers)])
