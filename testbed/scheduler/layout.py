"""How long a plan's slots and frames are on a bench, and how they fall into bursts."""

import math
from dataclasses import dataclass, replace

from isac.drivers.bench import BenchSpec
from isac.drivers.support.errors import ScheduleError, SlotTooShortError
from isac.testbed.scheduler.framing import Framing
from isac.testbed.scheduler.plan import MOST_SLOT_SYMBOLS, Plan
from isac.testbed.scheduler.repeating import dwells_pass, s_frames_pass
from isac.testbed.scheduler.timeline import StageKind, Timing
from isac.testbed.scheduler.waveform import Waveform

_SEARCH_PERIODS = 32
# In a longer scan of dwells, one walker turns so far that they are found as several movers.
_LONGEST_SCAN_S = 0.45
_FEWEST_DWELL_FRAMES = 8


@dataclass(frozen=True, eq=False)
class Layout:
    """The part of a schedule that needs no beams, but only their number. Lengths are in samples."""

    bench: BenchSpec
    waveform: Waveform
    plan: Plan

    @property
    def timing(self) -> Timing:
        if self.plan.timing != "auto":
            return self.plan.timing
        timed = self.bench.array.timing == "hardware" and self.bench.receiver.triggers
        return "slots" if timed else "dwell"

    @property
    def interval(self) -> int:
        """From one frame to the next."""
        return round(self.plan.frame_interval_s * self.bench.receiver.sample_rate_hz)

    @property
    def settling(self) -> int:
        return self.bench.receiver.samples(self.bench.array.settling_s)

    @property
    def slot_symbols(self) -> int:
        """The length of an S-frame's slot: enough to switch, settle and hear one whole symbol."""
        shortest = self.bench.receiver.samples(self.bench.array.shortest_slot_s)
        needed = max(shortest, self.settling + self.waveform.fft_size)
        least = math.ceil(needed / self.waveform.symbol)
        allowed = self.plan.slot_symbols or MOST_SLOT_SYMBOLS
        if least > allowed:
            fix = f"slot_symbols = {least}" if least <= MOST_SLOT_SYMBOLS else 'timing = "dwell"'
            raise SlotTooShortError(
                f"sensing.slot_symbols: a slot of {allowed} lasts "
                f"{self._micro(allowed * self.waveform.symbol)}, and the array needs "
                f"{self._micro(needed)} to switch, settle and hear a symbol; set {fix}"
            )
        if self.plan.repeat:  # Samples beyond one period show the carrier offset as it drifts.
            spare = math.ceil((needed + self.waveform.fft_size / 4) / self.waveform.symbol)
            least = min(spare, MOST_SLOT_SYMBOLS)
        return self.plan.slot_symbols or least

    def fitting_dwell_s(self, beams: int) -> float:
        """``plan.dwell_s``, or less if whole dwells cross a slow link and a scan takes too long."""
        array, receiver, plan = self.bench.array, self.bench.receiver, self.plan
        if receiver.timestamps or not receiver.link_rate_hz:
            return plan.dwell_s
        waits_s = array.shortest_slot_s + array.burst_overhead_s + receiver.burst_overhead_s
        slowness = 1 + receiver.sample_rate_hz / receiver.link_rate_hz
        dwell_s = round((_LONGEST_SCAN_S / beams - waits_s) / slowness, 4)
        return min(plan.dwell_s, max(dwell_s, _FEWEST_DWELL_FRAMES * plan.frame_interval_s))

    def framing(self, kind: StageKind, beams: int) -> Framing:
        """For a stage with so many beams."""
        if kind == "search":
            return Framing(_SEARCH_PERIODS * self.waveform.fft_size, beams, blocks=beams)
        if kind == "s":
            return self._s_framing(beams)
        # One symbol more than is kept, as the transmitter's symbols start where they like.
        span = (max(self.plan.c_symbols, self.waveform.pilot_every) + 1) * self.waveform.symbol
        if self.timing == "dwell":
            return self._dwell_framing(span, beams)
        shortest = self.bench.receiver.samples(self.bench.array.shortest_slot_s)
        frames = self.plan.c_frames
        return self._timed_framing(max(self.settling + span, shortest), min(beams, frames), frames)

    def _s_framing(self, beams: int) -> Framing:
        slot = self.slot_symbols * self.waveform.symbol
        framing = self._timed_framing(slot, beams, self.plan.s_frames, frame_slots=beams)
        if self.plan.repeat:
            return s_frames_pass(framing, self.plan, self.bench)
        if framing.frames > framing.burst_frames and not self.bench.receiver.timestamps:
            raise ScheduleError(
                "sensing.s_frames: they must share one burst on a receiver with no time stamps; "
                f"use at most {framing.burst_frames}"
            )
        return framing

    def _timed_framing(self, slot: int, beams: int, frames: int, frame_slots: int = 1) -> Framing:
        most = self._frames_in_burst(frame_slots * slot)
        return Framing(
            slot,
            beams,
            frames=frames,
            frame_slots=frame_slots,
            burst_frames=max(min(most, self.bench.array.most_slots // frame_slots), 1),
            interval=self.interval,
            settling=self.settling,
            stamped=self.bench.receiver.timestamps,
        )

    def _dwell_framing(self, span: int, beams: int) -> Framing:
        receiver, most = self.bench.receiver, self._frames_in_burst(span)
        framing = Framing(span, beams, beams, interval=self.interval, stamped=receiver.timestamps)
        if self.plan.repeat:
            return dwells_pass(framing, self.plan, self.bench)
        frames = round(self.plan.dwell_s * receiver.sample_rate_hz / self.interval)
        if frames < 2:
            raise ScheduleError("sensing.dwell_s: is under two frame intervals; lengthen it")
        if frames > most and not receiver.timestamps:
            raise ScheduleError(
                "sensing.dwell_s: a dwell must fit one of the receiver's bursts; use at most "
                f"{most * self.interval / receiver.sample_rate_hz:.3g} s"
            )
        return replace(framing, frames=frames, burst_frames=most)

    def _frames_in_burst(self, length: int) -> int:
        """With time stamps only the frames are captured. Without, so are the gaps, to keep time."""
        if length > self.interval:
            raise ScheduleError(
                f"sensing.frame_interval_s: is {self._micro(self.interval)} and a frame lasts "
                f"{self._micro(length)}; lengthen the interval, or shorten the frame"
            )
        receiver = self.bench.receiver
        return 1 if receiver.timestamps else (receiver.longest_burst - length) // self.interval + 1

    def _micro(self, samples: int) -> str:
        return f"{samples / self.bench.receiver.sample_rate_hz * 1e6:.4g} µs"
