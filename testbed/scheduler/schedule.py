"""A plan fitted to a bench. It makes each stage's timeline."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac.drivers.bench import BenchSpec
from isac.drivers.interface.array import LIGHT_M_S, ArraySpec, Codes
from isac.drivers.interface.pace import repeated_pace
from isac.drivers.interface.program import Program, check_program
from isac.drivers.support.errors import ScheduleError, SlotTooShortError
from isac.testbed.dsp.base import Complex
from isac.testbed.dsp.steering import Manifold, SteeringTable
from isac.testbed.estimator.methods import DEFAULT_METHOD, spec_of
from isac.testbed.scheduler.aim import Aim, dwell_beams, frame_beams, search_angles, search_beams
from isac.testbed.scheduler.beams import codebook
from isac.testbed.scheduler.framing import Framing, Size
from isac.testbed.scheduler.plan import MOST_SLOT_SYMBOLS, Plan
from isac.testbed.scheduler.repeating import dwells_pass, repeating_plan, s_frames_pass
from isac.testbed.scheduler.timeline import Stage, StageKind, Timing
from isac.testbed.scheduler.waveform import Signal, Waveform

MOST_CYCLE_SAMPLES = 1 << 30
_SEARCH_PERIODS = 32
_BROADSIDE = Aim((0.0,))


@dataclass(frozen=True, eq=False)
class Schedule:
    """Made by ``compile_plan``. Lengths are in samples.

    A cycle is a search, which finds the carrier offset and roughly the LoS; S-frames, if the
    timing is ``slots``; and C-frames, whose beams depend on what those found.

    If ``plan.repeat`` is set, one search is followed by passes through one stage, and each pass
    counts as a cycle.
    """

    bench: BenchSpec
    waveform: Waveform
    plan: Plan
    manifold: Manifold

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

    def signal(self, kind: StageKind) -> Signal:
        """What is on the air. An outside source plays one signal throughout."""
        if self.bench.transmitter_controlled:
            return "data" if kind == "c" and not self.plan.repeat else "pilot"
        return "pilot" if self.timing == "slots" else "data"

    def search(self) -> Stage:
        return self._stage("search", search_beams(self.bench.array, self.manifold))

    def s_frames(self) -> Stage:
        return self._stage("s", codebook(self.manifold, self.bench.array.wired))

    def c_frames(self, aim: Aim, rng: np.random.Generator) -> Stage:
        array = self.bench.array
        if self.timing == "dwell":
            return self._stage("c", dwell_beams(array, self.manifold, aim))
        return self._stage("c", frame_beams(array, self.manifold, self.plan, aim, rng))

    def repeated(self, aim: Aim) -> Stage:
        """The stage that a run repeats: S-frames, or dwells that hold the LoS."""
        if self.timing == "slots":
            return self.s_frames()
        return self._stage("c", dwell_beams(self.bench.array, self.manifold, aim))

    def preview(self) -> tuple[Stage, ...]:
        """One cycle's stages, with the C-frames aimed at a LoS on broadside."""
        if self.plan.repeat:
            return (self.search(), self.repeated(_BROADSIDE))
        s_frames = [self.s_frames()] if self.timing == "slots" else []
        return (self.search(), *s_frames, self.c_frames(_BROADSIDE, np.random.default_rng(0)))

    @cached_property
    def size(self) -> Size:
        """What one cycle takes. It is known without designing a beam, however long the cycle."""
        if self.plan.repeat:
            return self._last_framing.pass_size(self.bench)
        sizes = [framing.size(self.bench) for framing in self._framings.values()]
        return Size(*map(sum, zip(*sizes, strict=True)))

    @property
    def cycle_s(self) -> float:
        """How long one cycle keeps the devices busy: air time, the link, and setting beams."""
        return self.size.duration_s

    @property
    def alias_free_m_s(self) -> float:
        """The fastest change of a path's length whose Doppler does not alias between two frames."""
        framing, interval_s = self._last_framing, self.plan.frame_interval_s
        if self.plan.repeat and self.timing == "dwell":  # The host may set their pace.
            program = framing.outline(self.bench)
            first_s, second_s, *_ = repeated_pace(
                program, self.bench.array, self.bench.receiver
            ).starts_s
            interval_s = second_s - first_s if framing.frames > 1 else self.cycle_s
        return LIGHT_M_S / self.bench.carrier_hz / (2 * interval_s)

    @property
    def _last_framing(self) -> Framing:
        return list(self._framings.values())[-1]

    @cached_property
    def _framings(self) -> dict[StageKind, Framing]:
        array = self.bench.array
        angles = len(search_angles(array))
        search = Framing(_SEARCH_PERIODS * self.waveform.fft_size, beams=angles, blocks=angles)
        # One symbol more than is kept, as the transmitter's symbols start where they like.
        span = (max(self.plan.c_symbols, self.waveform.pilot_every) + 1) * self.waveform.symbol
        if self.timing == "dwell":
            return {"search": search, "c": self._dwell_framing(span)}
        s_framing = self._s_framing()
        if self.plan.repeat:
            return {"search": search, "s": s_framing}
        slot = max(self.settling + span, self.bench.receiver.samples(array.shortest_slot_s))
        beams = min(self.plan.c_frames, int(array.wired[1].sum()))
        c_framing = self._timed_framing(slot, beams, self.plan.c_frames)
        return {"search": search, "s": s_framing, "c": c_framing}

    def _s_framing(self) -> Framing:
        beams = len(codebook(self.manifold, self.bench.array.wired))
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

    def _dwell_framing(self, span: int) -> Framing:
        receiver, most = self.bench.receiver, self._frames_in_burst(span)
        beams = len(dwell_beams(self.bench.array, self.manifold, _BROADSIDE))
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

    def _stage(self, kind: StageKind, weights: Complex) -> Stage:
        framing = self._framings.get(kind) or self._s_framing()
        table, entries = _table(self.bench.array, weights)
        bursts, spans = zip(*framing.bursts(entries), strict=True)
        program = Program(table, bursts)
        check_program(program, self.bench.array, self.bench.receiver)
        return Stage(kind, self.signal(kind), program, spans, framing.frame_slots)

    def _micro(self, samples: int) -> str:
        return f"{samples / self.bench.receiver.sample_rate_hz * 1e6:.4g} µs"


def compile_plan(
    plan: Plan,
    waveform: Waveform,
    bench: BenchSpec,
    steering: SteeringTable | None = None,
    tracking: bool = False,
) -> Schedule:
    """Fit the plan to the bench, or raise ScheduleError. Nothing moves.

    The schedule's ``plan`` holds what was chosen for this bench, and is the one to record.
    """
    needs_cycle = spec_of(plan.method).needs_sweep
    if plan.repeat and needs_cycle:
        raise ScheduleError(
            f"sensing.method: {plan.method} needs the paper's cycle; leave out sensing.repeat"
        )
    if plan.repeat or (plan.repeat is None and tracking and not needs_cycle):
        plan = repeating_plan(plan, waveform, bench)
    manifold = Manifold(np.array(bench.array.element_m), bench.carrier_hz, steering)
    schedule = Schedule(bench, waveform, plan, manifold)
    if schedule.timing == "dwell" and spec_of(plan.method).needs_s_frames:
        raise ScheduleError(
            f"sensing.method: {plan.method} needs S-frames, which dwells lack; "
            f'use "{DEFAULT_METHOD}"'
        )
    if (samples := schedule.size.samples) > MOST_CYCLE_SAMPLES:
        raise ScheduleError(
            f"sensing: a cycle would capture {samples:.3g} samples, and the limit is "
            f"{MOST_CYCLE_SAMPLES:.3g}; use fewer frames, and run several cycles"
        )
    if any(framing.beams > bench.array.table_size for framing in schedule._framings.values()):
        schedule.preview()  # it raises, unless rounding makes enough of the beams alike
    return schedule


def _table(array: ArraySpec, weights: Complex) -> tuple[Codes, list[int]]:
    """The distinct codes in order of first use, and each beam's entry among them."""
    wanted, of_beam = _distinct(weights)
    codes = array.encode(weights[wanted])
    kept, of_wanted = _distinct(np.stack([codes.phase, codes.gain], axis=1))
    return Codes(codes.phase[kept], codes.gain[kept]), [of_wanted[n] for n in of_beam]


def _distinct(rows: NDArray[Any]) -> tuple[list[int], list[int]]:
    """Where each distinct row first appears, and which of those each row is."""
    found: dict[bytes, tuple[int, int]] = {}
    which = [found.setdefault(row.tobytes(), (len(found), n))[0] for n, row in enumerate(rows)]
    return [first for _, first in found.values()], which
