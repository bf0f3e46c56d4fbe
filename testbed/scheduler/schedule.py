"""A plan for our own waveform, fitted to a bench. It makes each stage's timeline."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isac.drivers.bench import BenchSpec
from isac.drivers.interface.array import LIGHT_M_S
from isac.drivers.interface.program import Program, check_program
from isac.drivers.support.errors import ScheduleError
from isac.testbed.dsp.base import Complex
from isac.testbed.dsp.steering import Manifold
from isac.testbed.estimator.methods import DEFAULT_METHOD, spec_of
from isac.testbed.scheduler.aim import Aim, dwell_beams, frame_beams, search_angles, search_beams
from isac.testbed.scheduler.beams import codebook
from isac.testbed.scheduler.framing import Framing, Size
from isac.testbed.scheduler.layout import Layout
from isac.testbed.scheduler.own_beams import own_beams
from isac.testbed.scheduler.plan import Plan
from isac.testbed.scheduler.repeating import repeating_plan
from isac.testbed.scheduler.table import table_of
from isac.testbed.scheduler.timeline import Stage, StageKind
from isac.testbed.scheduler.waveform import Signal, Waveform

MOST_CYCLE_SAMPLES = 1 << 30
_BROADSIDE = Aim((0.0,))


@dataclass(frozen=True, eq=False)
class OfdmSchedule(Layout):
    """Made by ``compile_plan``.

    A cycle is a search, which finds the carrier offset and roughly the LoS; S-frames, if the
    timing is ``slots``; and C-frames, whose beams depend on what those found.

    If ``plan.repeat`` is set, one search is followed by passes through one stage, and each pass
    counts as a cycle.
    """

    manifold: Manifold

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
        if self.timing == "dwell" or self.plan.schedule:
            return self._stage("c", self._ordered_beams(aim))
        return self._stage("c", frame_beams(self.bench.array, self.manifold, self.plan, aim, rng))

    def repeated(self, aim: Aim) -> Stage:
        """The stage that a run repeats: S-frames, or dwells that hold the LoS."""
        return self._stage("s" if self.timing == "slots" else "c", self._ordered_beams(aim))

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
            return self._framings[-1].pass_size(self.bench)
        sizes = [framing.size(self.bench) for framing in self._framings]
        return Size(*map(sum, zip(*sizes, strict=True)))

    @property
    def cycle_s(self) -> float:
        """How long one cycle keeps the devices busy: air time, the link, and setting beams."""
        return self.size.duration_s

    @property
    def alias_free_m_s(self) -> float:
        """The fastest change of a path's length whose Doppler does not alias between two frames."""
        return LIGHT_M_S / self.bench.carrier_hz / (2 * self.plan.frame_interval_s)

    @cached_property
    def _framings(self) -> list[Framing]:
        """Of the stages that ``preview`` gives."""
        array, slots = self.bench.array, self.timing == "slots"
        framings = [self.framing("search", len(search_angles(array)))]
        if self.plan.repeat or not slots:
            beams = len(self._ordered_beams(_BROADSIDE))
            return [*framings, self.framing("s" if slots else "c", beams)]
        beams = len(self._ordered_beams(_BROADSIDE)) if self.plan.schedule else array.wired[1].sum()
        s_framing = self.framing("s", len(codebook(self.manifold, array.wired)))
        return [*framings, s_framing, self.framing("c", int(beams))]

    def _ordered_beams(self, aim: Aim) -> Complex:
        """Those that come round in a fixed order: a user's, an S-frame's or a scan's."""
        if self.plan.schedule:
            return own_beams(self.plan.schedule, self.bench.array, self.manifold, aim)
        if self.timing == "slots":
            return codebook(self.manifold, self.bench.array.wired)
        # A walker's echo changes too fast for the two halves of a longer scan to share a phase.
        return dwell_beams(self.bench.array, self.manifold, aim, swap=not self.plan.repeat)

    def _stage(self, kind: StageKind, weights: Complex) -> Stage:
        framing = self.framing(kind, len(weights))
        table, entries = table_of(self.bench.array, weights)
        bursts, spans = zip(*framing.bursts(entries), strict=True)
        program = Program(table, bursts)
        check_program(program, self.bench.array, self.bench.receiver)
        return Stage(kind, self.signal(kind), program, spans, framing.frame_slots)


def compile_ofdm(
    plan: Plan, waveform: Waveform, bench: BenchSpec, manifold: Manifold, tracking: bool
) -> OfdmSchedule:
    needs_cycle = spec_of(plan.method).needs_sweep
    if plan.repeat and needs_cycle:
        raise ScheduleError(
            f"sensing.method: {plan.method} needs the paper's cycle; leave out sensing.repeat"
        )
    if plan.repeat or (plan.repeat is None and tracking and not needs_cycle):
        plan = repeating_plan(plan, bench)
    schedule = OfdmSchedule(bench, waveform, plan, manifold)
    if schedule.timing == "dwell" and spec_of(plan.method).needs_s_frames:
        raise ScheduleError(
            f"sensing.method: {plan.method} needs S-frames, which dwells lack; "
            f'use "{DEFAULT_METHOD}"'
        )
    if schedule.timing == "dwell" and not plan.repeat and "dwell_s" not in plan.model_fields_set:
        dwell_s = schedule.fitting_dwell_s(len(schedule._ordered_beams(_BROADSIDE)))
        schedule = replace(schedule, plan=plan.model_copy(update={"dwell_s": dwell_s}))
    if (samples := schedule.size.samples) > MOST_CYCLE_SAMPLES:
        raise ScheduleError(
            f"sensing: a cycle would capture {samples:.3g} samples, and the limit is "
            f"{MOST_CYCLE_SAMPLES:.3g}; use fewer frames, and run several cycles"
        )
    if any(framing.beams > bench.array.table_size for framing in schedule._framings):
        schedule.preview()  # it raises, unless rounding makes enough of the beams alike
    return schedule
