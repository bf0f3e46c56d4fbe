"""The array driver: tables go into the chips' memory, and timelines into the board's."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

from isac.drivers.interface.array import OFF, ArraySpec, Codes
from isac.drivers.interface.program import Burst, check_table
from isac.drivers.interface.protocols import DeviceInfo, Finding
from isac.drivers.sequencer.client import BoardResetError
from isac.drivers.sequencer.cost import ReadBack
from isac.drivers.sequencer.encoders import Encoder, Transfer
from isac.drivers.sequencer.layout import Chip
from isac.drivers.sequencer.memory import BeamMemory
from isac.drivers.sequencer.stepper import Stepper
from isac.drivers.support.errors import DeviceError, ScheduleError, SlotCountError

_TEST_BEAMS = 4
_PASSES_BETWEEN_CHECKS = 128
"""Reading the chips takes the bus from the timeline, for a third of a pass."""
_REGISTER_ADVICE = (
    "check its power, its SPI wires, its select and its address, "
    "or set array.read_back = false if SDO is not wired"
)
_RAM_ADVICE = (
    "its registers do read back, so either its RAM is faulty, or this chip's RAM cannot be read; "
    "in that case set array.read_back_ram = false"
)


class ReadBackError(DeviceError):
    """A chip does not hold what was written to it."""


class SequencedArray:
    """It recovers from a reset between two bursts. A reset during a burst loses that burst."""

    def __init__(
        self,
        stepper: Stepper,
        spec: ArraySpec,
        encoder: Encoder,
        chips: Mapping[str, Chip],
        read_back: ReadBack,
    ) -> None:
        self.spec = spec
        self._stepper, self._client = stepper, stepper.client
        self._encoder = encoder
        self._chips = sorted(chips.values(), key=lambda chip: chip.address)
        self._names = {chip: name for name, chip in chips.items()}
        self._read_back = read_back
        self._table: Codes | None = None
        self._positions: list[int] = []
        self._memory: BeamMemory | None = None  # None while the RAM's content is unknown
        self._powered: dict[Chip, list[bool]] = {}
        self._armed: Burst | None = None
        self._started = False
        self._passes = 0

        board = stepper.board
        facts = {**stepper.facts, "read_back": read_back.registers, "read_back_ram": read_back.ram}
        emulated = board.model == "emulator"
        self.info = DeviceInfo("sequencer", f"{board.model} {board.serial}", emulated, facts)

    def load(self, table: Codes) -> None:
        check_table(table, self.spec)
        self._table = None
        self._with_restart(lambda: self._store(table))
        self._table = table

    def arm(self, burst: Burst) -> None:
        table = self._table
        if table is None or not all(0 <= slot.entry < len(table) for slot in burst.slots):
            raise ScheduleError("a slot points outside the table that was loaded")
        self._with_restart(lambda: self._arm(burst, table))

    def confirm(self) -> None:
        with self._noticing_resets():
            self._stepper.confirm()
            self._check_chips()

    def confirm_pass(self, paused: bool) -> None:
        self._passes += 1
        with self._noticing_resets():
            self._stepper.confirm_pass(paused)
        if paused and self._armed and self._passes % _PASSES_BETWEEN_CHECKS == 0:
            self.stop_loop()
            self.arm(self._armed)

    def stop_loop(self) -> None:
        with self._noticing_resets():
            self._stepper.stop_loop()
            self._check_chips()

    def check(self) -> Iterator[Finding]:
        memory = self._check_memory()
        yield from self._stepper.check()
        yield memory

    @contextmanager
    def _noticing_resets(self) -> Iterator[None]:
        """After a reset of the board or of a chip, everything is sent again."""
        try:
            yield
        except ReadBackError as error:
            self._started = False
            raise SlotCountError(f"a capture's beams are unknown: during it, {error}") from None
        finally:
            self._started &= self._client.greeted

    def _check_memory(self) -> Finding:
        if not self._read_back.registers:
            return Finding("beam memory", True, "not checked, since array.read_back is false")
        shape = (_TEST_BEAMS, 2, self.spec.elements)
        pattern = np.arange(math.prod(shape)).reshape(shape) * 37
        gain = np.where(self.spec.wired, pattern % len(self.spec.gain_law), OFF)
        table, self._memory = self._table, None
        try:
            self.load(Codes(pattern % self.spec.phase_steps, gain))
            if table is not None:
                self.load(table)
        except DeviceError as error:
            return Finding("beam memory", False, str(error))
        checked = "and RAM" if self._read_back.ram else "only, since array.read_back_ram is false"
        return Finding(
            "beam memory", True, f"{len(self._chips)} chips read back registers {checked}"
        )

    def _with_restart(self, action: Callable[[], None]) -> None:
        """Do something that can be done again, with one new start if a reset gets in its way."""
        try:
            if not self._started:
                self._start()
            action()
        except (BoardResetError, ReadBackError):
            self._stepper.restarts += 1
            self._start()
            action()

    def _start(self) -> None:
        self._started, self._powered, self._memory = False, {}, None
        self._client.hello()
        for chip in self._chips:
            self._send(chip, self._encoder.start(chip.address))
        self._check_chips()
        if self._table is not None:
            self._store(self._table)
        self._started = True

    def _store(self, table: Codes) -> None:
        self._check_chips()
        encoder = self._encoder
        memory, self._memory = self._memory or BeamMemory(self._chips, encoder.table_size), None
        self._positions, missing = memory.place(table)
        for chip, entries in missing.items():
            phase, gain = chip.codes(table)
            ram = encoder.ram([self._positions[n] for n in entries], phase[entries], gain[entries])
            self._send(chip, encoder.write(chip.address, ram))
            if ram and self._read_back.ram:
                self._send(chip, encoder.verify(chip.address, ram), _RAM_ADVICE)
        self._memory = memory

    def _arm(self, burst: Burst, table: Codes) -> None:
        entries = [slot.entry for slot in burst.slots]
        for chip in self._chips:
            # A channel that no slot uses is truly off. Within a burst it can only be made weak.
            on = (chip.codes(table)[1][entries] != OFF).any(axis=0).tolist()
            if on != self._powered.pop(chip, None):
                self._send(chip, self._encoder.power(chip.address, on))
            self._powered[chip] = on
        self._stepper.arm(burst, self._positions)
        self._armed = burst

    def _check_chips(self) -> None:
        for chip in self._chips if self._read_back.registers else ():
            self._send(chip, self._encoder.check(chip.address))

    def _send(
        self, chip: Chip, transfers: Sequence[Transfer], advice: str = _REGISTER_ADVICE
    ) -> None:
        answers = self._client.spi(chip.select, [transfer.word for transfer in transfers])
        for transfer, answer in zip(transfers, answers, strict=True):
            if transfer.expected not in (None, answer & 0xFF):
                raise ReadBackError(
                    f"chip {self._names[chip]!r} of {self._client.name} read back "
                    f"{answer & 0xFF:#04x} in place of {transfer.expected:#04x} (word "
                    f"{transfer.word:#x}); {advice}"
                )
