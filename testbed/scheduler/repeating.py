"""The program that a run repeats to follow people, and the plan for it that suits a bench.

A tracker needs the same beams again and again, at an interval that a walker does not alias. A
bench that times its slots repeats one S-frame. Any other repeats scans of short dwells, since
the sooner a beam comes round again, the better a walker is followed.
"""

from dataclasses import replace

from isac.drivers.bench import BenchSpec
from isac.drivers.interface.array import LIGHT_M_S
from isac.drivers.interface.program import ReceiverSpec
from isac.drivers.support.errors import ScheduleError
from isac.testbed.scheduler.framing import Framing
from isac.testbed.scheduler.plan import Plan

# A walker's trunk changes a path by up to 4 m/s, and their arms and legs by more.
_PATH_RATE_M_S = 6.0
_LONGEST_INTERVAL_S = 3.5e-3
_S_FRAMES_PASS_S, _DWELLS_PASS_S = 0.06, 0.1
_DWELL_FRAMES, _DWELL_SYMBOLS = 3, 8
_FEWEST_S_FRAMES = 8


def repeating_plan(plan: Plan, bench: BenchSpec) -> Plan:
    """The plan, with a frame interval for the bench's carrier unless it states its own."""
    chosen: dict[str, object] = {"repeat": True, "c_symbols": _DWELL_SYMBOLS}
    # A slow link that must carry the gaps between S-frames does better with short ones.
    if "frame_interval_s" not in plan.model_fields_set and not _is_choked(bench.receiver):
        interval_s = LIGHT_M_S / bench.carrier_hz / (2 * _PATH_RATE_M_S)
        chosen["frame_interval_s"] = min(interval_s, _LONGEST_INTERVAL_S)
    return plan.model_copy(update=chosen)


def s_frames_pass(frame: Framing, plan: Plan, bench: BenchSpec) -> Framing:
    """As many of these S-frames as the bench delivers in a pass."""
    frames = round((plan.pass_s or _S_FRAMES_PASS_S) / _frame_s(frame, bench.receiver))
    frames = min(max(frames, _FEWEST_S_FRAMES), bench.array.most_slots // frame.frame_slots)
    return replace(
        _at_exact_times(frame, frames, bench.receiver), endless=bench.receiver.timestamps
    )


def dwells_pass(frame: Framing, plan: Plan, bench: BenchSpec) -> Framing:
    """As many scans of these beams as the bench delivers in a pass."""
    if _is_choked(bench.receiver):
        raise ScheduleError(
            "receiver: it cannot time short buffers, and its link is too slow for a scan of long "
            "ones to follow a person; update a Pluto's firmware to 0.38 or later, or set "
            "sensing.repeat = false"
        )
    scan = _at_exact_times(frame, _DWELL_FRAMES, bench.receiver)
    scans = round((plan.pass_s or _DWELLS_PASS_S) / scan.pass_size(bench).duration_s)
    return replace(scan, blocks=scan.blocks * max(scans, 1))


def _at_exact_times(frame: Framing, frames: int, receiver: ReceiverSpec) -> Framing:
    """So many frames in a block, or the most whose interval the receiver can keep."""
    length = frame.frame_slots * frame.slot
    if _takes_gaps(receiver):
        frames = max(min(frames, (receiver.longest_burst - length) // frame.interval + 1), 1)
        return replace(frame, frames=frames, burst_frames=frames)
    frames = min(frames, receiver.longest_burst // length)
    if not receiver.timestamps:
        frames = min(frames, receiver.queued_bursts)
    return replace(frame, frames=max(frames, 1), burst_frames=1, stamped=True)


def _frame_s(frame: Framing, receiver: ReceiverSpec) -> float:
    """What each further frame adds to a pass: its interval, or its way to the host."""
    if _takes_gaps(receiver):
        link_s = _link_s(frame.interval, receiver)
    else:  # Without time stamps, the host asks for each buffer.
        asking_s = 0 if receiver.timestamps else receiver.burst_overhead_s
        link_s = _link_s(frame.frame_slots * frame.slot, receiver) + asking_s
    return max(frame.interval / receiver.sample_rate_hz, link_s)


def _takes_gaps(receiver: ReceiverSpec) -> bool:
    """Whether frames keep their interval only within one long burst."""
    return not receiver.timestamps and receiver.queued_bursts == 1


def _is_choked(receiver: ReceiverSpec) -> bool:
    """Whether it must send the gaps over a link that carries under half of the samples."""
    return _takes_gaps(receiver) and _link_s(1, receiver) > 2 / receiver.sample_rate_hz


def _link_s(length: int, receiver: ReceiverSpec) -> float:
    return length / receiver.link_rate_hz if receiver.link_rate_hz else 0.0
