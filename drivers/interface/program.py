"""What devices are asked to do, in integer samples: a table of beams and the bursts to capture."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from isac.drivers.interface.array import OFF, ArraySpec, Codes
from isac.drivers.support.errors import ScheduleError, SlotTooShortError


@dataclass(frozen=True)
class Slot:
    """From sample ``start`` of its burst until the next slot, the array holds table ``entry``."""

    start: int
    entry: int


@dataclass(frozen=True)
class Burst:
    """One contiguous buffer of samples, and the beams during it.

    Attributes:
        slots: in order, the first at sample 0.
        trigger_period: if None, there is one slot, and the host sets its beam and lets it settle
            before the capture; every array can do that. Otherwise the receiver sends a trigger at
            sample 0 and every so many samples after it, and the array times each slot from the
            latest trigger, so that the two clocks cannot drift apart.
        after: samples from the start of the previous burst to the start of this one. A receiver
            needs time stamps or ``queued_bursts`` to keep it. None means as soon as possible.
            In a program that repeats, the first burst follows the last.
    """

    length: int
    slots: tuple[Slot, ...]
    trigger_period: int | None = None
    after: int | None = None


@dataclass(frozen=True, eq=False)
class Program:
    """A table, and bursts whose slots point into it."""

    table: Codes
    bursts: tuple[Burst, ...]


@dataclass
class Grid:
    """Evenly spaced times on the receiver's clock, at which bursts that repeat must start.

    Whoever reads the passes may correct ``origin`` and ``period`` between two of them.

    Attributes:
        origin: one of the times, in samples. Like ``period``, it need not be whole.
        latest: the start and the end of the burst that was captured before the first pass.
    """

    origin: float
    period: float
    latest: tuple[int, int]


@dataclass(frozen=True)
class ReceiverSpec:
    """A two-channel receiver's description of itself.

    Attributes:
        sample_rate_hz: as read back from the device.
        full_scale: samples lie from ``-full_scale`` to ``full_scale - 1``.
        longest_burst: in samples.
        timestamps: whether it keeps ``Burst.after``, and knows the time between bursts exactly.
        triggers: whether it can send the triggers of ``Burst.trigger_period``.
        link_rate_hz: the samples a second, of both channels together, that reach the host. None
            means that the link keeps up with the converter.
        burst_overhead_s: the round trips that a burst costs when the host starts it.
        queued_bursts: for a receiver with no time stamps, how many bursts of one length it can
            start at one exact interval. It may turn out to be 1 when the device opens.
    """

    sample_rate_hz: float
    full_scale: int
    longest_burst: int
    timestamps: bool
    triggers: bool
    link_rate_hz: float | None = None
    burst_overhead_s: float = 0.0
    queued_bursts: int = 1

    def samples(self, duration_s: float) -> int:
        """The fewest whole samples that last at least so long."""
        return math.ceil(round(duration_s * self.sample_rate_hz, 6))


def dwells(table: Codes, length: int) -> Program:
    """Hold each entry in turn, for one burst of ``length`` samples. Any bench can run this."""
    return Program(table, tuple(Burst(length, (Slot(0, entry),)) for entry in range(len(table))))


def batches(program: Program, array: ArraySpec, receiver: ReceiverSpec) -> Iterator[list[Burst]]:
    """The bursts, in runs that follow each other at set times and need the array armed once."""
    batch: list[Burst] = []
    samples = slots = 0
    for burst in program.bursts:
        samples += burst.length
        slots += len(burst.slots) if burst.trigger_period else 0
        fits = samples <= receiver.longest_burst and slots <= array.most_slots
        timed = batch and _continues(batch[-1], burst) and _queues(batch, burst, receiver)
        if batch and not (fits and timed):
            yield batch
            batch, samples, slots = [], burst.length, len(burst.slots)
        batch.append(burst)
    if batch:
        yield batch


def joined(batch: Sequence[Burst]) -> Burst:
    """A batch as the array sees it: one burst, with the gaps."""
    first, start, slots = batch[0], 0, list(batch[0].slots)
    for burst in batch[1:]:
        start += burst.after or 0
        if burst.trigger_period:
            slots += [Slot(start + slot.start, slot.entry) for slot in burst.slots]
    return Burst(start + batch[-1].length, tuple(slots), first.trigger_period, first.after)


def lap(burst: Burst) -> Burst:
    """The fewest trigger periods at the start of a burst whose slots, repeated, give all of it."""
    if (period := burst.trigger_period) is None:
        return burst
    periods: list[list[tuple[int, int]]] = [[] for _ in range(math.ceil(burst.length / period))]
    for slot in burst.slots:
        periods[slot.start // period].append((slot.start % period, slot.entry))
    for count in range(1, len(periods) // 2 + 1):
        if len(periods) % count == 0 and periods[count:] == periods[:-count]:
            return Burst(count * period, burst.slots[: sum(map(len, periods[:count]))], period)
    return burst


def unbroken(batch: Sequence[Burst]) -> bool:
    """Whether a batch that repeats has one burst and one trigger in every period."""
    return all(burst.length <= (burst.after or 0) == burst.trigger_period for burst in batch)


def _queues(batch: Sequence[Burst], burst: Burst, receiver: ReceiverSpec) -> bool:
    """Whether the receiver can keep the time of one more burst."""
    alike = burst.length == batch[0].length and (len(batch) == 1 or burst.after == batch[-1].after)
    return receiver.timestamps or (alike and len(batch) < receiver.queued_bursts)


def _continues(previous: Burst, burst: Burst) -> bool:
    """Whether the same beam holds, or the triggers keep their period."""
    if burst.after is None or burst.trigger_period != previous.trigger_period:
        return False
    if burst.trigger_period is None:
        return burst.slots == previous.slots
    return burst.after == burst.trigger_period


def check_program(program: Program, array: ArraySpec, receiver: ReceiverSpec) -> None:
    """Raise ScheduleError unless these devices can run the program."""
    check_table(program.table, array)
    for burst in program.bursts:
        _check_burst(burst, len(program.table), receiver)
        _check_timing(burst, array, receiver)
    for previous, burst in pairwise(program.bursts):
        if burst.after is not None and burst.after < previous.length:
            raise ScheduleError("two bursts overlap; lengthen the interval between frames")


def check_table(table: Codes, array: ArraySpec) -> None:
    """Raise ScheduleError unless the array can hold the table."""
    if not table.phase.shape == table.gain.shape == (len(table), 2, array.elements):
        raise ScheduleError(f"the table must be shaped (B, 2, {array.elements}) for this array")
    if not 0 < len(table) <= array.table_size:
        raise ScheduleError(
            f"the table has {len(table)} beams and the array holds 1 to {array.table_size}; "
            "use fewer beams"
        )
    phase_fits = (table.phase >= 0) & (table.phase < array.phase_steps)
    gain_fits = (table.gain >= OFF) & (table.gain < array.wired * len(array.gain_law))
    if not (phase_fits & gain_fits).all():
        raise ScheduleError("the table holds a code that the array lacks; make it with encode()")


def _check_burst(burst: Burst, entries: int, receiver: ReceiverSpec) -> None:
    if not 0 < burst.length <= receiver.longest_burst:
        raise ScheduleError(
            f"a burst has {burst.length} samples and the receiver takes 1 to "
            f"{receiver.longest_burst}; use fewer frames, or a shorter interval between them"
        )
    edges = [*(slot.start for slot in burst.slots), burst.length]
    if edges[0] != 0 or any(early >= late for early, late in pairwise(edges)):
        raise ScheduleError("a burst's slots must start at 0 and follow in order inside it")
    if not all(0 <= slot.entry < entries for slot in burst.slots):
        raise ScheduleError(f"a slot points outside the table of {entries} beams")


def _check_timing(burst: Burst, array: ArraySpec, receiver: ReceiverSpec) -> None:
    if burst.trigger_period is None:
        if len(burst.slots) > 1:
            raise ScheduleError("a burst with several slots needs a trigger_period")
        return
    if burst.trigger_period < 1:
        raise ScheduleError("a burst's trigger_period must be at least one sample")
    if array.timing == "host":
        raise SlotTooShortError(
            f"the host sets this array's beams, in about {array.shortest_slot_s * 1e3:.3g} ms "
            'each, so it cannot keep timed slots; use timing = "dwell"'
        )
    if not receiver.triggers:
        raise ScheduleError('the receiver sends the array no trigger; use timing = "dwell"')
    if len(burst.slots) > array.most_slots:
        raise ScheduleError(
            f"a burst has {len(burst.slots)} slots and the array runs at most "
            f"{array.most_slots}; use fewer frames"
        )
    shortest = receiver.samples(array.shortest_slot_s)
    for early, late in pairwise(burst.slots):
        if late.start - early.start < shortest:
            raise SlotTooShortError(
                f"a slot lasts {(late.start - early.start) / receiver.sample_rate_hz * 1e6:.3g} µs "
                f"and the array needs {array.shortest_slot_s * 1e6:.3g} µs; "
                "use more symbols in a slot"
            )
