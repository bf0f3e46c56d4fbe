"""A plan fitted to UEs that send SRS. The transmitter is not ours, so its occasions set the pace.

A bench that times its bursts locks them to the occasions. If the array can switch at each symbol,
and there are enough, an occasion is an S-frame. Otherwise it is a C-frame. Any other bench holds
each beam for one long burst, in which the receiver finds the occasions.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isac.drivers.bench import BenchSpec
from isac.drivers.interface.array import LIGHT_M_S
from isac.drivers.interface.pace import pass_s
from isac.drivers.interface.program import Burst, Program, Slot, check_program
from isac.drivers.support.errors import ScheduleError
from isac.testbed.dsp.base import Complex
from isac.testbed.dsp.steering import Manifold
from isac.testbed.nr.separation import Window, lock_tolerance, noise_rise
from isac.testbed.nr.sounding import Sounding
from isac.testbed.scheduler.aim import Aim, search_beams
from isac.testbed.scheduler.framing import Size
from isac.testbed.scheduler.occasion_beams import held_beams, occasion_sweep, widest_beams
from isac.testbed.scheduler.own_beams import own_beams
from isac.testbed.scheduler.plan import Plan
from isac.testbed.scheduler.table import table_of
from isac.testbed.scheduler.timeline import Span, Stage, StageKind, Timing

C_FRAME_SYMBOLS = 4
"""The most symbols of an occasion that a locked C-frame takes."""

_PASS_S = 0.06
# Closer occasions add only work, so some of them are passed over.
_SHORTEST_INTERVAL_S = 0.5e-3
# Slots further apart than this share no phase.
_LONGEST_S_FRAME_S = 200e-6
# Fewer slots would leave too few elements for an angle.
_FEWEST_SLOTS = 4
_MOST_NOISE_RISE = 2.5
_FEWEST_OCCASIONS, _FEWEST_ROUNDS = 8, 4
# So many periods show where the long prefixes lie. The clock's drift shows from one look to the
# next, and three such intervals outvote a step of timing advance.
_SEARCH_PERIODS, _LOOKS, _BETWEEN_LOOKS_S = 4, 4, 0.025
_BROADSIDE = Aim((0.0,))


@dataclass(frozen=True, eq=False)
class SrsSchedule:
    """Made by ``compile_plan``. One search is followed by passes through one stage."""

    bench: BenchSpec
    waveform: Sounding
    plan: Plan
    manifold: Manifold

    @property
    def timing(self) -> Timing:
        """``slots`` if the bursts are locked to the occasions."""
        array, receiver = self.bench.array, self.bench.receiver
        can_lock = array.timing == "hardware" and receiver.triggers and receiver.timestamps
        if self.plan.timing == "slots" and not can_lock:
            raise ScheduleError(
                "sensing.timing: locking slots to a UE needs an array that times them, and a "
                'receiver with a trigger and time stamps; use "dwell"'
            )
        return "slots" if can_lock and self.plan.timing != "dwell" else "dwell"

    @property
    def stride(self) -> int:
        """Every so many occasions are captured."""
        stated = "frame_interval_s" in self.plan.model_fields_set
        interval_s = self.plan.frame_interval_s if stated else _SHORTEST_INTERVAL_S
        periods = int(interval_s / self.waveform.srs.period_s + 1e-6)
        return max(periods, 1) if self.timing == "slots" else 1

    @property
    def interval(self) -> int:
        return self.stride * self.waveform.period

    @property
    def settling(self) -> int:
        return self.bench.receiver.samples(self.bench.array.settling_s)

    @property
    def margin(self) -> int:
        """From the start of a locked burst to that of its occasion."""
        return 2 * lock_tolerance(self.waveform) + (0 if self.slots else self.settling)

    @cached_property
    def slots(self) -> int:
        """How many beams an occasion has if it is an S-frame, and otherwise 0."""
        sounding, receiver = self.waveform, self.bench.receiver
        room = min(
            sounding.srs.symbols, receiver.samples(_LONGEST_S_FRAME_S) // sounding.symbol + 1
        )
        if self.plan.schedule:
            slots = len(self._own_beams(_BROADSIDE))
            enough = 1 < slots <= room
        else:
            slots = len(occasion_sweep(self.bench.array, self.manifold, room))
            enough = slots >= _FEWEST_SLOTS or slots < room
        fast = receiver.samples(self.bench.array.shortest_slot_s) <= sounding.symbol
        if not (self.timing == "slots" and enough and fast):
            return 0
        window = Window.switched(sounding, slots, self.settling)
        return slots if noise_rise(sounding, window) <= _MOST_NOISE_RISE else 0

    @property
    def aims(self) -> bool:
        """Whether the beams depend on the UEs' directions."""
        return bool(self.plan.schedule) or not self.slots

    @property
    def doppler_span_hz(self) -> float:
        """Doppler shifts up to this, of either sign, do not alias."""
        return self.bench.receiver.sample_rate_hz / self.interval / 2

    @property
    def alias_free_m_s(self) -> float:
        return self.doppler_span_hz * LIGHT_M_S / self.bench.carrier_hz

    @cached_property
    def size(self) -> Size:
        """What one pass takes."""
        stage = self.repeated(_BROADSIDE)
        program = stage.program
        duration_s = pass_s(program, self.bench.array, self.bench.receiver)
        return Size(stage.samples, len(program.bursts), program.table.phase.size, duration_s)

    @property
    def cycle_s(self) -> float:
        return self.size.duration_s

    def search(self) -> Stage:
        """Long bursts that hear every direction, for the UEs' carriers and timing."""
        beam, period = widest_beams(self.bench.array), self.waveform.period
        if self.timing == "dwell":
            return self._dwells("search", beam[[0, 0]], self._long_burst(2))
        length = self._long_burst(_SEARCH_PERIODS if self.waveform.wobble else 1)
        after = max(self.bench.receiver.samples(_BETWEEN_LOOKS_S), length + period // 2)
        return self._dwells("search", beam[[0] * _LOOKS], length, after)

    def sweep(self) -> Stage:
        """A search for the UEs' directions."""
        beams = search_beams(self.bench.array, self.manifold)
        return self._dwells("search", beams, self._long_burst(2))

    def repeated(self, aim: Aim) -> Stage:
        """``aim`` has each UE's line of sight."""
        array, plan = self.bench.array, self.plan
        if plan.schedule:
            beams = self._own_beams(aim)
        elif self.slots:
            beams = occasion_sweep(array, self.manifold, self.slots)
        else:
            beams = held_beams(array, self.manifold, aim)
        if self.timing == "slots":
            return self._locked(beams)
        occasions = _FEWEST_OCCASIONS
        if "dwell_s" in plan.model_fields_set:
            occasions = max(round(plan.dwell_s / self.waveform.srs.period_s), 2)
        return self._dwells("c", beams, self._long_burst(occasions))

    def preview(self) -> tuple[Stage, ...]:
        return self.search(), self.repeated(_BROADSIDE)

    def _own_beams(self, aim: Aim) -> Complex:
        return own_beams(self.plan.schedule or "", self.bench.array, self.manifold, aim)

    def _locked(self, beams: Complex) -> Stage:
        table, entries = table_of(self.bench.array, beams)
        symbol, margin, interval = self.waveform.symbol, self.margin, self.interval
        count = round((self.plan.pass_s or _PASS_S) * 2 * self.doppler_span_hz)
        symbols = self.slots or min(self.waveform.srs.symbols, C_FRAME_SYMBOLS)
        length = margin + symbols * symbol + 2 * lock_tolerance(self.waveform)
        frames: list[tuple[Span, ...]]
        if self.slots:
            starts = range(margin, margin + symbols * symbol, symbol)
            both = zip(starts, entries, strict=True)
            frame = tuple(Span(at + self.settling, at + symbol, entry) for at, entry in both)
            count = min(max(count, _FEWEST_OCCASIONS), self.bench.array.most_slots // symbols)
            frames = [frame] * count
        else:
            # In a fixed order, Dopplers that differ by its rate would look alike.
            order = np.random.default_rng(0).permutation
            rounds = range(max(round(count / len(entries)), _FEWEST_ROUNDS))
            held = [entries[number] for _ in rounds for number in order(len(entries))]
            frames = [(Span(self.settling, length, entry),) for entry in held]
        bursts = []
        for first, *later in frames:
            slots = (Slot(span.start - self.settling, span.entry) for span in later)
            bursts.append(Burst(length, (Slot(0, first.entry), *slots), interval, interval))
        return self._stage("s" if self.slots else "c", Program(table, tuple(bursts)), frames)

    def _long_burst(self, periods: int) -> int:
        """The length that holds so many whole occasions, or as many as the receiver allows."""
        sounding, longest = self.waveform, self.bench.receiver.longest_burst
        spare = 3 * sounding.srs.symbols * sounding.symbol
        if not (fitting := min(periods, (longest - spare) // sounding.period)) > 0:
            raise ScheduleError(
                f"waveform.period_slots: a period of {sounding.srs.period_s * 1e3:g} ms does not "
                "fit one of the receiver's bursts, so the UE cannot be found; use a shorter one"
            )
        return fitting * sounding.period + spare

    def _dwells(
        self, kind: StageKind, beams: Complex, length: int, after: int | None = None
    ) -> Stage:
        table, entries = table_of(self.bench.array, beams)
        bursts = tuple(
            Burst(length, (Slot(0, entry),), after=after if number else None)
            for number, entry in enumerate(entries)
        )
        return self._stage(kind, Program(table, bursts), [(Span(0, length, n),) for n in entries])

    def _stage(self, kind: StageKind, program: Program, spans: list[tuple[Span, ...]]) -> Stage:
        check_program(program, self.bench.array, self.bench.receiver)
        return Stage(kind, "pilot", program, tuple(spans), len(spans[0]))
