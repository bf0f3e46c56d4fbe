"""The sequencer's table in a bench file."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from isac.drivers.interface.array import ArraySpec
from isac.drivers.interface.protocols import Array
from isac.drivers.interface.settings import ArraySettings, CarrierHz, Context, FrontEnd, Radio
from isac.drivers.sequencer.array import SequencedArray
from isac.drivers.sequencer.cost import ReadBack, with_upload_costs
from isac.drivers.sequencer.encoders import ENCODERS, Encoder
from isac.drivers.sequencer.layout import Chip, element_count, wiring
from isac.drivers.sequencer.stepper import StepperSettings


class SequencerSettings(StepperSettings, ArraySettings):
    """An array of beamformer chips under a sequencer board. docs/sequencer.md explains each key."""

    beamformer: Literal["adar1000"] = "adar1000"
    chips: dict[str, Chip] = Field(min_length=2, max_length=16)
    spacing_m: float | None = Field(None, gt=0, le=1)
    element_m: tuple[Annotated[float, Field(ge=-10, le=10)], ...] | None = None
    if_hz: CarrierHz | None = None
    inverted: bool = False
    inputs: tuple[int, int] = (0, 1)
    read_back: bool = True
    read_back_ram: bool = True

    @model_validator(mode="after")
    def _wired(self) -> Self:
        channels = ENCODERS[self.beamformer].channels
        for name, chip in self.chips.items():
            if len(chip.elements) != channels:
                raise ValueError(f"chips.{name}.elements: give {channels}; 0 is an unused channel")
        wiring(self.chips.values())
        if sorted(self.inputs) != [0, 1]:
            raise ValueError("inputs: write [0, 1], or [1, 0] if chain 0 is on the second input")
        if self.inverted and self.if_hz is None:
            raise ValueError("inverted: only a down-converter inverts; give its if_hz")
        return self

    @model_validator(mode="after")
    def _placed(self) -> Self:
        if (self.spacing_m is None) == (self.element_m is None):
            raise ValueError("give either spacing_m, or element_m with each element's position")
        count = element_count(self.chips.values())
        if self.element_m is not None and (
            len(self.element_m) != count or any(a >= b for a, b in pairwise(self.element_m))
        ):
            raise ValueError(f"element_m: give {count} positions, in rising order")
        return self

    @property
    def _reads(self) -> ReadBack:
        return ReadBack(self.read_back, self.read_back and self.read_back_ram)

    @property
    def encoder(self) -> Encoder:
        return ENCODERS[self.beamformer]([chip.address for chip in self.chips.values()])

    def describe(self, radio: Radio) -> ArraySpec:
        encoder, timing = self.encoder, self.timing(radio, self.encoder)
        count = element_count(self.chips.values())
        evenly = tuple((self.spacing_m or 0) * index for index in range(count))
        spec = ArraySpec(
            element_m=self.element_m or evenly,
            wiring=wiring(self.chips.values()),
            phase_steps=encoder.phase_steps,
            gain_law=encoder.gain_law,
            table_size=encoder.table_size,
            settling_s=timing.settling_s,
            shortest_slot_s=timing.shortest_slot_s,
            timing="hardware",
            most_slots=timing.most_slots,
        )
        return with_upload_costs(spec, timing, encoder, self.chips.values(), self._reads)

    def front_end(self, radio: Radio) -> FrontEnd:
        return FrontEnd(self.if_hz, self.inverted, self.inputs)

    @contextmanager
    def open(self, context: Context) -> Iterator[Array]:
        with self.open_stepper(self.timing(context.radio, self.encoder)) as stepper:
            yield SequencedArray(stepper, context.array, self.encoder, self.chips, self._reads)
