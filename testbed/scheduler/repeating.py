"""The program that a run repeats to follow people, and the plan for it that suits a bench.

A tracker needs the same beams again and again, at an interval that a walker does not alias. A
bench that times its slots repeats one S-frame. Any other repeats one scan of short dwells.
"""

from dataclasses import replace

from isac.drivers.bench import BenchSpec
from isac.drivers.interface.array import LIGHT_M_S
from isac.drivers.interface.program import ReceiverSpec
from isac.testbed.scheduler.framing import Framing
from isac.testbed.scheduler.plan import Plan

# A walker's trunk changes a path by up to 4 m/s, and their arms and legs by more.
_PATH_RATE_M_S = 6.0
_LONGEST_INTERVAL_S = 3.5e-3
_S_FRAMES_PASS_S, _DWELLS_PASS_S = 0.06, 0.08
_DWELL_SYMBOLS = 8
_FEWEST_S_FRAMES, _FEWEST_DWELL_FRAMES = 8, 4


def repeating_plan(plan: Plan, bench: BenchSpec) -> Plan:
    """The plan, with a frame interval for the bench's carrier unless it states its own."""
    chosen: dict[str, object] = {"repeat": True, "c_symbols": _DWELL_SYMBOLS}
    if "frame_interval_s" not in plan.model_fields_set:
        interval_s = LIGHT_M_S / bench.carrier_hz / (2 * _PATH_RATE_M_S)
        chosen["frame_interval_s"] = min(interval_s, _LONGEST_INTERVAL_S)
    return plan.model_copy(update=chosen)


def s_frames_pass(frame: Framing, plan: Plan, bench: BenchSpec) -> Framing:
    """As many of these S-frames as the bench delivers in a pass, in one run of exact times."""
    receiver, length = bench.receiver, frame.frame_slots * frame.slot
    most = bench.array.most_slots // frame.frame_slots
    if not receiver.timestamps and receiver.queued_bursts == 1:
        # The gaps are captured too, to keep the time.
        frame_s = _link_s(frame.interval, receiver)
        most = min(most, (receiver.longest_burst - length) // frame.interval + 1)
        frames = _fitting(frame, frame_s, plan, receiver, most)
        return replace(frame, frames=frames, burst_frames=frames)
    most = min(most, receiver.longest_burst // length)
    if not receiver.timestamps:
        most = min(most, receiver.queued_bursts)
    frames = _fitting(frame, _fetch_s(length, receiver), plan, receiver, most)
    return replace(frame, frames=frames, burst_frames=1, stamped=True, endless=receiver.timestamps)


def dwells_pass(frame: Framing, plan: Plan, bench: BenchSpec) -> Framing:
    """A burst for each frame. With no time stamps, they follow as fast as the host fetches them."""
    array, receiver = bench.array, bench.receiver
    dwell_s = (plan.pass_s or _DWELLS_PASS_S) / frame.blocks
    dwell_s -= array.shortest_slot_s + array.burst_overhead_s
    frame_s = _fetch_s(frame.slot, receiver)
    if receiver.timestamps:
        dwell_s -= receiver.burst_overhead_s
        frame_s = max(frame_s, frame.interval / receiver.sample_rate_hz)
    else:
        frame_s += array.burst_overhead_s
    # A receiver that states no overhead would otherwise be asked for frames with no gaps.
    frames = int(dwell_s / max(frame_s, plan.frame_interval_s / 2))
    fewest = 1 if plan.pass_s else _FEWEST_DWELL_FRAMES
    return replace(frame, frames=max(frames, fewest), burst_frames=1)


def _fitting(frame: Framing, frame_s: float, plan: Plan, receiver: ReceiverSpec, most: int) -> int:
    frame_s = max(frame_s, frame.interval / receiver.sample_rate_hz)
    frames = round((plan.pass_s or _S_FRAMES_PASS_S) / frame_s)
    return max(min(max(frames, _FEWEST_S_FRAMES), most), 1)


def _fetch_s(length: int, receiver: ReceiverSpec) -> float:
    """For one burst to reach the host. Without time stamps, each is asked for."""
    return _link_s(length, receiver) + (0 if receiver.timestamps else receiver.burst_overhead_s)


def _link_s(length: int, receiver: ReceiverSpec) -> float:
    return length / (receiver.link_rate_hz or receiver.sample_rate_hz)
