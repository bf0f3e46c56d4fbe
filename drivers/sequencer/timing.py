"""From a burst in the receiver's samples to a timeline on the board's own crystal."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from isac.drivers.interface.program import Burst
from isac.drivers.sequencer.client import Shape, Step
from isac.drivers.sequencer.encoders import Encoder
from isac.drivers.sequencer.firmware import pio, timeline
from isac.drivers.sequencer.firmware.interpreter import LONGEST_PERIOD_NS
from isac.drivers.support.errors import ScheduleError, SlotTooShortError

_DRIFT_GUARD_SAMPLES = 8
_JITTER_NS = 40  # between two triggers, from the level shifter and the pin's synchroniser
_WIRING_S = 20e-9  # two level shifters and their cables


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

    encoder: Encoder
    divider: int
    rate_hz: float
    drift_ppm: float
    delay_samples: int

    @property
    def shape(self) -> Shape:
        return Shape(self.encoder.word_bits, self.encoder.spare_clocks, self.divider)

    @property
    def settling_s(self) -> float:
        """From a slot's nominal start until its beam can be trusted in the samples."""
        chip_s = _WIRING_S + self.encoder.settling_s
        return self._lateness_s + chip_s + self.delay_samples / self.rate_hz

    @property
    def shortest_slot_s(self) -> float:
        """Even a late slot leaves time to send the next word before the next trigger."""
        busy_cycles = pio.busy_cycles(self.encoder.word_bits, self.encoder.spare_clocks)
        return busy_cycles * self._cycle_s * (1 + self.drift_ppm * 1e-6) + self._lateness_s

    def steps(self, burst: Burst, period: int, positions: Sequence[int]) -> list[Step]:
        """The burst's slots, each timed from the latest of the triggers ``period`` apart.

        ``positions`` says where each table entry lies in the chips' RAM.
        """
        steps = []
        earlier_frame, earlier_start = -1, -math.inf
        for slot in burst.slots:
            frame, offset = divmod(slot.start, period)
            time_ns = math.ceil(offset / self.rate_hz * 1e9 * (1 + self.drift_ppm * 1e-6))
            word = self.encoder.recall(positions[slot.entry])
            step = Step(frame - earlier_frame, time_ns, word)
            if step.triggers:
                self._check_trigger(step, (earlier_frame + 1) * period - earlier_start)
            self._check_drift(step, offset)
            steps.append(step)
            earlier_frame, earlier_start = frame, slot.start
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

    def _check_trigger(self, step: Step, samples_before: float) -> None:
        if step.triggers > timeline.MOST_TRIGGERS:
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
    def _cycle_s(self) -> float:
        return pio.CYCLE_NS * 1e-9 * self.divider

    @property
    def _lateness_s(self) -> float:
        """The most that LOAD is late by: the trigger's way in, rounding to a cycle, and drift."""
        cycles = pio.SYNCHRONISER_CYCLES + pio.TRIGGER_CYCLES + 1
        return cycles * self._cycle_s + _DRIFT_GUARD_SAMPLES / self.rate_hz
