"""An array that times its own slots switches when the schedule says, and counts them."""

from itertools import accumulate, islice, pairwise

import numpy as np
import pytest

from isac.drivers import Burst, Codes, Program, Slot, SlotCountError, SlotTooShortError
from isac.drivers.interface.array import Complex
from isac.testbed.contract.probe import (
    BEAM_TOLERANCE_DEG,
    Probe,
    Reception,
    apart_deg,
    correlation,
    power,
)

pytestmark = pytest.mark.isac_needs("slots")

# One trigger period: slots of unequal length, whose entries are not in the table's order.
_ENTRIES = (0, 2, 1, 3)
_LENGTHS = (2, 3, 4, 2)
_PERIODS = 5
_INTERVAL_S = 2.5e-3


def _program(probe: Probe, source: Reception) -> tuple[Program, Complex]:
    """One burst in which chain 1 steps by quarter turns, and the factor of each entry."""
    array, receiver = probe.array, probe.bench.receiver.spec
    unit = max(256, receiver.samples(max(array.shortest_slot_s, 2 * array.settling_s)))
    *starts, period = accumulate((length * unit for length in _LENGTHS), initial=0)
    periods = min(_PERIODS, array.most_slots // len(starts), receiver.longest_burst // period)
    if not periods or array.table_size < len(_ENTRIES):
        pytest.skip("the bench cannot run four slots in a burst")
    slots = tuple(
        Slot(number * period + start, entry)
        for number in range(periods)
        for start, entry in zip(starts, _ENTRIES, strict=True)
    )
    beams, factors = zip(*(probe.turned(source.beam, 1, n / 4) for n in range(4)), strict=True)
    return Program(Codes.join(beams), (Burst(periods * period, slots, period),)), np.array(factors)


def _settled(burst: Burst) -> list[slice]:
    """The middle of each slot."""
    edges = [*(slot.start for slot in burst.slots), burst.length]
    return [slice(a + (b - a) // 4, b - (b - a) // 4) for a, b in pairwise(edges)]


def test_slots_hold_their_entries_in_every_burst(probe: Probe, source: Reception) -> None:
    """In long bursts with several triggers, and in short ones of a program that repeats."""
    program, factors = _program(probe, source)
    (long,) = program.bursts
    interval = max(long.trigger_period or 0, probe.bench.receiver.spec.samples(_INTERVAL_S))
    short = Burst(long.trigger_period or 0, long.slots[: len(_ENTRIES)], interval, interval)
    twice = probe.bench.play(Program(program.table, (long, long)))
    played = [(long, probe.signal(each)) for each in twice]
    with probe.bench.repeating(Program(program.table, (short,) * 3)) as passes:
        played += [
            (short, probe.signal(each)) for captures in islice(passes, 3) for each in captures
        ]
    # Against a dwell, or slots that all ran one entry late could pass.
    dwell = correlation(probe.listen([source.beam])[0], 1)
    for burst, heard in played:
        wanted = factors[[slot.entry for slot in burst.slots]]
        measured = np.array([correlation(heard[:, middle], 1) for middle in _settled(burst)])
        assert apart_deg(measured / dwell, wanted).max() < BEAM_TOLERANCE_DEG, (
            f"slots for {np.angle(wanted, deg=True).round()}° "
            f"gave {np.angle(measured / dwell, deg=True).round()}°"
        )


def test_switches_land_where_they_are_scheduled(probe: Probe, source: Reception) -> None:
    program, _ = _program(probe, source)
    (burst,) = program.bursts
    (capture,) = probe.bench.play(program)
    heard, middles = probe.signal(capture), _settled(burst)
    late = [
        _switch_sample(heard, before, after) - slot.start
        for slot, (before, after) in zip(burst.slots[1:], pairwise(middles), strict=True)
    ]
    first = heard[:, middles[0]]
    shared = np.abs(correlation(first, 1)) ** 2 / power(first).prod()
    slack = 2 + int(8 * (1 - shared) / shared)  # noise blurs the edge
    settling = probe.bench.receiver.spec.samples(probe.array.settling_s)
    inside = [-slack <= samples <= settling + slack for samples in late]
    assert np.mean(inside) >= 0.85, (
        f"switches came {late} samples after their slots' starts, and settling_s allows "
        f"0 to {settling}"
    )


def _switch_sample(heard: Complex, before: slice, after: slice) -> int:
    """The sample that best divides the ratio of the chains in one slot from that in the next."""
    between = heard[:, before.stop : after.start]
    misfits = []
    for middle in (before, after):
        ratio = correlation(heard[:, middle], 1) / power(heard[:, middle])[0]
        misfits.append(np.abs(between[1] - ratio * between[0]) ** 2)
    return int(before.stop + 1 + np.cumsum(misfits[0] - misfits[1]).argmin())


def test_slots_that_never_ran_are_a_named_error(probe: Probe, source: Reception) -> None:
    program, _ = _program(probe, source)
    array = probe.bench.array
    array.load(program.table)
    array.arm(program.bursts[0])
    with pytest.raises(SlotCountError):
        array.confirm()
    assert len(list(probe.bench.play(program))) == 1


def test_a_slot_that_is_too_short_is_a_named_error(probe: Probe, source: Reception) -> None:
    shortest = probe.bench.receiver.spec.samples(probe.array.shortest_slot_s)
    if shortest < 2:
        pytest.skip("the array can switch at every sample")
    burst = Burst(4 * shortest, (Slot(0, 0), Slot(shortest - 1, 0)), 4 * shortest)
    with pytest.raises(SlotTooShortError):
        next(probe.bench.play(Program(source.beam, (burst,))))
