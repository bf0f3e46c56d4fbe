"""The board as any array uses it: it steps through stored beams, and proves that it did."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from pydantic import Field

from isac.drivers.interface.program import Burst, lap
from isac.drivers.interface.protocols import Finding
from isac.drivers.interface.settings import Radio
from isac.drivers.sequencer.client import BoardClient, BoardResetError, Counts
from isac.drivers.sequencer.firmware.framing import VERSION
from isac.drivers.sequencer.firmware.interpreter import LARGEST_DIVIDER
from isac.drivers.sequencer.tally import Tally
from isac.drivers.sequencer.timing import Recall, Timing
from isac.drivers.serial_line import SerialSettings
from isac.drivers.support.errors import DeviceError, SlotCountError


class StepperSettings(SerialSettings):
    """The keys of a sequencer board. docs/sequencer.md explains each."""

    clock_divider: int = Field(1, ge=1, le=LARGEST_DIVIDER)
    drift_ppm: float = Field(100.0, ge=0, le=1000)
    receiver_delay_samples: int = Field(64, ge=0, le=100_000)

    def timing(self, radio: Radio, chips: Recall) -> Timing:
        rate_hz, delay = radio.sample_rate_hz, self.receiver_delay_samples
        return Timing(chips, self.clock_divider, rate_hz, self.drift_ppm, delay)

    @contextmanager
    def open_stepper(self, timing: Timing) -> Iterator["Stepper"]:
        with self.open_line("sequencer") as line:
            stepper = Stepper(BoardClient(line, timing.shape), timing)
            try:
                yield stepper
            finally:
                with suppress(DeviceError):  # The next greeting stops it too.
                    stepper.stop_loop()


class Stepper:
    """It knows nothing of the chips but the words that recall their beams.

    Attributes:
        restarts: the resets from which it has recovered.
    """

    def __init__(self, client: BoardClient, timing: Timing) -> None:
        self.client, self._timing = client, timing
        self.board, self.restarts = client.hello(), 0
        self.facts: dict[str, str | int] = {
            "protocol": VERSION,
            "micropython": self.board.micropython,
            "clock_divider": timing.divider,
        }
        self._tally: Tally | None = None

    def arm(self, burst: Burst, positions: Sequence[int]) -> None:
        """As ``Array.arm``. ``positions`` says where the chips have stored each table entry."""
        self._tally = None
        if not self.client.greeted:
            self.client.hello()
        if (period := burst.trigger_period) is None:
            for word in self._timing.chips.recall(positions[burst.slots[0].entry]):
                self.client.step(word)
            return
        steps = self._timing.steps(lap(burst), period, positions)
        self.client.arm(steps, self._timing.window_ns(period))
        self._tally = Tally(steps, math.ceil(burst.length / period))

    def confirm(self) -> None:
        tally, self._tally = self._tally, None
        counts = self._read(self.client.stop)
        if tally:
            self._refuse(tally.pass_at_rest(counts))

    def confirm_pass(self, paused: bool) -> None:
        if self._tally is None:
            raise SlotCountError(f"{self.client.name} is not armed, so no slot has run")
        read = partial(self._read, self.client.count)
        self._refuse(self._tally.pass_at_rest(read()) if paused else self._tally.pass_running(read))

    def stop_loop(self) -> None:
        tally, self._tally = self._tally, None
        if tally and self.client.greeted:
            self._read(self.client.stop)

    def check(self) -> Iterator[Finding]:
        board = self.board
        detail = (
            f"{board.model} {board.serial}, protocol {VERSION}, {board.most_slots} slots, "
            f"MicroPython {board.micropython} on an {board.chip}"
        )
        yield Finding("sequencer", True, detail)
        troubles = self.client.repeats + self.restarts
        detail = f"{self.client.repeats} lines sent again, {self.restarts} restarts"
        advice = "; no data was lost, but check the USB cable and the power supply"
        yield Finding("serial link", troubles <= 1, detail + advice * (troubles > 1))

    def _read(self, command: Callable[[], Counts]) -> Counts:
        try:
            return command()
        except BoardResetError as error:
            raise SlotCountError(f"a capture's beams are unknown: during it, {error}") from None

    def _refuse(self, fault: str | None) -> None:
        if fault:
            raise SlotCountError(f"a capture's beams are unknown: {self.client.name} {fault}")
