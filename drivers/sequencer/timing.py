"""From a burst in the receiver's samples to a timeline on the board's own crystal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

from isac.drivers.interface.program import Burst, Slot
from isac.drivers.sequencer.client import Shape, Step
from isac.drivers.sequencer.firmware import pio, timeline
from isac.drivers.sequencer.firmware.interpreter import LONGEST_PERIOD_NS
from isac.drivers.support.errors import ScheduleError, SlotTooShortError

_DRIFT_GUARD_SAMPLES = 8
_JITTER_NS = 40  # between two triggers, from the level shifter and the pin's synchroniser
_WIRING_S = 20e-9  # two level shifters and their cables

# Seen with MicroPython 1.28 on an emulated RP2040. A real board takes at least so long.
_STEP_UPLOAD_S = 2.1e-3
WORD_S = 1.5e-3
"""To send one SPI word by command. A command with no list, such as ARM, takes about as long."""


class Recall(Protocol):
    """How an array's chips are told to apply a beam that they have stored.

    Attributes:
        word_bits: the length of every SPI word.
        spare_clocks: SPI clocks that a chip needs between a word and LOAD.
        load_level: 1 if LOAD pulses high, and 0 if it pulses low.
        settling_s: from the last LOAD until the beam can be trusted.
    """

    word_bits: int
    spare_clocks: int
    load_level: int
    settling_s: float

    def recall(self, position: int) -> tuple[int, ...]:
        """The words for the beam at this position. Each goes to every chip, and LOAD follows it."""


@dataclass(frozen=True)
class Timing:
    """The time budget of a slot.

    An early switch would spoil the end of the slot before it. So every time is stretched by the
    largest drift between the crystals: a switch is then never early, and late by at most twice that
    drift. The lateness must fit a fixed guard, which limits how long after its trigger a slot may
    start.

    Attributes:
        drift_ppm: the most that the board's crystal and the receiver's differ by.
        delay_samples: the most that the receiver's filters hold a signal back, against its trigger.
    """

    burst_overhead_s: ClassVar[float] = 2 * WORD_S  # ARM and STOP

    chips: Recall
    divider: int
    rate_hz: float
    drift_ppm: float
    delay_samples: int

    @property
    def shape(self) -> Shape:
        chips = self.chips
        return Shape(chips.word_bits, chips.spare_clocks, self.divider, chips.load_level)

    @property
    def settling_s(self) -> float:
        """From a slot's nominal start until its beam can be trusted in the samples."""
        chip_s = (self._words - 1) * self._word_s + _WIRING_S + self.chips.settling_s
        return self._lateness_s + chip_s + self.delay_samples / self.rate_hz

    @property
    def shortest_slot_s(self) -> float:
        """Even a late slot leaves time to send the next word before the next trigger."""
        return self._words * self._word_s + self._lateness_s

    @property
    def most_slots(self) -> int:
        return timeline.MOST_SLOTS // self._words

    @property
    def upload_slot_s(self) -> float:
        return self._words * _STEP_UPLOAD_S

    def steps(self, burst: Burst, period: int, positions: Sequence[int]) -> list[Step]:
        """The burst's slots, each timed from the latest of the triggers ``period`` apart.

        ``positions`` says where the chips have stored each table entry.
        """
        slots, last_trigger = list(burst.slots), (burst.length - 1) // period * period
        if slots[-1].start < last_trigger:  # The board must count every trigger before it loops.
            slots.append(Slot(last_trigger, slots[-1].entry))
        steps = []
        earlier_frame, earlier_start = -1, -math.inf
        for slot in slots:
            frame, offset = divmod(slot.start, period)
            time_ns = math.ceil(offset / self.rate_hz * 1e9 * (1 + self.drift_ppm * 1e-6))
            if triggers := frame - earlier_frame:
                self._check_trigger(triggers, (earlier_frame + 1) * period - earlier_start)
            for number, word in enumerate(self.chips.recall(positions[slot.entry])):
                steps.append(
                    Step(0 if number else triggers, time_ns + number * self._word_ns, word)
                )
            self._check_drift(steps[-1], offset)
            earlier_frame, earlier_start = frame, slot.start
        if burst.length == last_trigger + period:
            self._check_trigger(1, burst.length - earlier_start)
        return steps

    def window_ns(self, period: int) -> tuple[int, int]:
        """The least and the most time that the board may see between two triggers."""
        period_ns = period / self.rate_hz * 1e9
        slack_ns = period_ns * self.drift_ppm * 1e-6 + _JITTER_NS
        if period_ns + slack_ns > LONGEST_PERIOD_NS:
            raise ScheduleError(
                f"the triggers are {period_ns / 1e9:.3g} s apart, and the sequencer times at most "
                f"{LONGEST_PERIOD_NS / 1e9:.3g} s; shorten the interval between frames"
            )
        return max(math.floor(period_ns - slack_ns), 0), math.ceil(period_ns + slack_ns)

    def _check_trigger(self, triggers: int, samples_before: float) -> None:
        if triggers > timeline.MOST_TRIGGERS:
            raise ScheduleError(
                f"a slot lasts over {timeline.MOST_TRIGGERS} triggers, which the sequencer cannot "
                "count; lengthen the interval between triggers"
            )
        if round(samples_before - self.shortest_slot_s * self.rate_hz, 6) < 0:
            raise SlotTooShortError(
                f"a slot starts {samples_before / self.rate_hz * 1e6:.3g} µs before a trigger, and "
                f"the sequencer needs {self.shortest_slot_s * 1e6:.3g} µs to be ready for one; "
                "lengthen the interval between frames"
            )

    def _check_drift(self, step: Step, offset: int) -> None:
        if 2 * offset * self.drift_ppm * 1e-6 > _DRIFT_GUARD_SAMPLES:
            raise ScheduleError(
                f"a slot starts {offset} samples after its trigger, and by then crystals "
                f"{self.drift_ppm:g} ppm apart may have drifted too far; use shorter frames, "
                "or measure the crystals and lower array.drift_ppm"
            )
        if step.time_ns > timeline.LATEST_NS:
            raise ScheduleError(
                f"a slot starts {step.time_ns / 1e6:.3g} ms after its trigger, and the sequencer "
                f"waits at most {timeline.LATEST_NS / 1e6:g} ms; use shorter frames"
            )

    @property
    def _words(self) -> int:
        """In one slot."""
        return len(self.chips.recall(0))

    @property
    def _word_ns(self) -> int:
        """From one LOAD to the next at the least, by the board's own crystal."""
        cycles = pio.busy_cycles(self.chips.word_bits, self.chips.spare_clocks)
        return cycles * pio.CYCLE_NS * self.divider

    @property
    def _word_s(self) -> float:
        return self._word_ns * 1e-9 * (1 + self.drift_ppm * 1e-6)

    @property
    def _cycle_s(self) -> float:
        return pio.CYCLE_NS * 1e-9 * self.divider

    @property
    def _lateness_s(self) -> float:
        """The most that LOAD is late by: the trigger's way in, rounding to a cycle, and drift."""
        cycles = pio.SYNCHRONISER_CYCLES + pio.TRIGGER_CYCLES + 1
        return cycles * self._cycle_s + _DRIFT_GUARD_SAMPLES / self.rate_hz
