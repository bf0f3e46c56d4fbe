"""How long a program really takes: air time, and the waits for the array and the link."""

from dataclasses import dataclass, replace

from isac.drivers.interface.array import ArraySpec
from isac.drivers.interface.program import Burst, Program, ReceiverSpec, batches, joined, lap


@dataclass(frozen=True)
class Pace:
    """Seconds from when a program is handed to the bench.

    Attributes:
        starts_s: each burst's first sample.
        total_s: until the host holds the last sample.
    """

    starts_s: tuple[float, ...]
    total_s: float


def pace(program: Program, array: ArraySpec, receiver: ReceiverSpec) -> Pace:
    """Predict it from what the devices state. The host's own processing is left out."""
    starts_s: list[float] = []
    delivered_s = len(program.table) * array.upload_beam_s  # at most: it may hold some already
    previous = None
    for batch in batches(program, array, receiver):
        armed = joined(batch)
        ready_s = delivered_s + _arming_s(armed, previous, array) + receiver.burst_overhead_s
        for burst in batch:
            due_s = starts_s[-1] + (burst.after or 0) / receiver.sample_rate_hz if starts_s else 0.0
            starts_s.append(max(due_s, ready_s))
            delivered_s = _delivered_s(starts_s[-1], burst.length, delivered_s, receiver)
        previous = armed
    return Pace(tuple(starts_s), delivered_s)


def pass_s(program: Program, array: ArraySpec, receiver: ReceiverSpec) -> float:
    """How long each further pass takes through a program that repeats."""
    if len(list(batches(program, array, receiver))) == 1:  # It is armed once, and then loops.
        array = replace(array, upload_slot_s=0.0, burst_overhead_s=0.0)
    array = replace(array, most_slots=2 * array.most_slots)
    receiver = replace(receiver, longest_burst=2 * receiver.longest_burst)
    twice = replace(program, bursts=2 * program.bursts)
    return pace(twice, array, receiver).total_s - pace(program, array, receiver).total_s


def _delivered_s(start_s: float, length: int, link_free_s: float, receiver: ReceiverSpec) -> float:
    """A receiver with time stamps streams as it samples. Others send full buffers, as asked."""
    end_s = start_s + length / receiver.sample_rate_hz
    transfer_s = length / receiver.link_rate_hz if receiver.link_rate_hz else 0.0
    if receiver.timestamps:
        return max(end_s, max(start_s, link_free_s) + transfer_s)
    return max(end_s, link_free_s + receiver.burst_overhead_s) + transfer_s


def _arming_s(burst: Burst, previous: Burst | None, array: ArraySpec) -> float:
    """How long the array takes to get ready for a burst."""
    if previous is not None and previous.slots == burst.slots:
        return array.burst_overhead_s
    setting_s = array.shortest_slot_s if array.timing == "host" else 0.0
    upload_s = len(lap(burst).slots) * array.upload_slot_s if burst.trigger_period else 0.0
    return array.burst_overhead_s + setting_s + upload_s
