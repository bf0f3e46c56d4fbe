"""Two BBoxes in their fast mode: beams are stored over Ethernet, and a sequencer steps them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace

from isac.drivers.interface.array import ArraySpec, Codes
from isac.drivers.interface.program import Burst, check_table
from isac.drivers.interface.protocols import Array, DeviceInfo, Finding
from isac.drivers.interface.settings import Context, Radio
from isac.drivers.sequencer.layout import Chip
from isac.drivers.sequencer.memory import BeamMemory
from isac.drivers.sequencer.stepper import Stepper, StepperSettings
from isac.drivers.support.errors import DeviceError, ScheduleError
from isac.drivers.tmytek.bbox import BBoxSettings, beams, described
from isac.drivers.tmytek.box import Box

_STORED_BEAMS = 64
"""What the six bits of a word can name."""
_RECEIVE_REGISTERS = (0x54, 0x70)
"""Those that choose the stored gains, and the stored phases."""
_UPLOAD_BEAM_S = 0.03
"""A guess: half a second for a usual table. No figure is published."""
_UNITS = tuple(
    Chip(select=chain, chain=chain, elements=tuple(range(4 * chain + 1, 4 * chain + 5)))
    for chain in range(2)
)


class BBoxRecall:
    """The SPI port's words, as in TMYTEK's example for the X410. Both units get the same ones."""

    word_bits = 13
    spare_clocks = 0
    load_level = 0
    settling_s = 0.5e-6  # TMYTEK claims "hundreds of nanoseconds"

    def recall(self, position: int) -> tuple[int, ...]:
        return tuple(register * _STORED_BEAMS + position for register in _RECEIVE_REGISTERS)


class FastBBoxSettings(BBoxSettings, StepperSettings):
    """The keys of the units and of the sequencer. docs/fast-bboxes.md explains them."""

    def describe(self, radio: Radio) -> ArraySpec:
        timing = self.timing(radio, BBoxRecall())
        return replace(
            super().describe(radio),
            table_size=_STORED_BEAMS,
            settling_s=timing.settling_s,
            shortest_slot_s=timing.shortest_slot_s,
            timing="hardware",
            most_slots=timing.most_slots,
            upload_beam_s=_UPLOAD_BEAM_S,
            upload_slot_s=timing.upload_slot_s,
            burst_overhead_s=timing.burst_overhead_s,
        )

    @contextmanager
    def open(self, context: Context) -> Iterator[Array]:
        with (
            self.open_stepper(self.timing(context.radio, BBoxRecall())) as stepper,
            self.open_boxes(context) as (boxes, info),
        ):
            try:
                yield FastBBoxPair(boxes, stepper, info, context.array)
            finally:
                for box in boxes:
                    with suppress(DeviceError):  # The next opening does it too.
                        box.leave_fast_mode()


class FastBBoxPair:
    """A unit is uploaded to only if it lacks a beam, since that is slow."""

    def __init__(
        self, boxes: Sequence[Box], stepper: Stepper, info: DeviceInfo, spec: ArraySpec
    ) -> None:
        self.spec, self._boxes, self._stepper = spec, boxes, stepper
        self.info = replace(
            info,
            emulated=info.emulated or stepper.board.model == "emulator",
            settings={**info.settings, **stepper.facts},
        )
        self.confirm, self.confirm_pass = stepper.confirm, stepper.confirm_pass
        self.stop_loop = stepper.stop_loop
        self._memory: BeamMemory | None = None  # None while the stored beams are unknown
        self._positions: list[int] = []

    def load(self, table: Codes) -> None:
        check_table(table, self.spec)
        memory, self._memory, self._positions = self._memory, None, []
        if memory is None or not all(box.is_fast() for box in self._boxes):
            memory = BeamMemory(_UNITS, _STORED_BEAMS)
        positions, missing = memory.place(table)
        for box, unit in zip(self._boxes, _UNITS, strict=True):
            if entries := missing[unit]:
                box.store({positions[entry]: beams(table, entry)[unit.chain] for entry in entries})
        self._memory, self._positions = memory, positions

    def arm(self, burst: Burst) -> None:
        if not all(0 <= slot.entry < len(self._positions) for slot in burst.slots):
            raise ScheduleError("a slot points outside the table that was loaded")
        self._stepper.arm(burst, self._positions)

    def check(self) -> Iterator[Finding]:
        for chain, box in enumerate(self._boxes):
            yield Finding(f"beamformer {chain}", True, described(box))
        yield from self._stepper.check()
