"""Two BBox One or Lite units side by side, as a split array whose beams the host sets."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, model_validator

from isac.drivers.interface.array import ArraySpec, Codes
from isac.drivers.interface.program import Burst
from isac.drivers.interface.protocols import Array, DeviceInfo, Finding
from isac.drivers.interface.settings import ArraySettings, Context, Radio
from isac.drivers.support.errors import DeviceError, SlotTooShortError
from isac.drivers.support.userfile import RelativePath
from isac.drivers.support.worker.names import BareName
from isac.drivers.tmytek.box import PHASE_STEPS, Beam, Box
from isac.drivers.tmytek.unit import TlkcoreSettings, Unit

_COLUMNS = 4
_ROWS = {"one": 4, "lite": 1}
_BEAM_S = 4e-3
"""A guess: one call to each unit. No figure is published."""
_UPPER_BAND_HZ = 33e9
"""Between the 28 GHz units and the 39 GHz ones."""
# For the 28 GHz and the 39 GHz units, from the antenna files of TMYTEK's examples.
_DEVICE_TYPES = {"one": (9, 10), "lite": (7, 8)}
_SPACINGS_M = (0.005, 0.00384)


class BBoxSettings(TlkcoreSettings, ArraySettings):
    """Pairs give chain 0's unit first. docs/usrp.md explains each key."""

    model: Literal["one", "lite"]
    serial: tuple[BareName, BareName]
    address: tuple[BareName, BareName]
    separation_m: float = Field(gt=0, le=2)
    folder: RelativePath = Field(Path("tmytek"), validate_default=True)
    gain_db: float | None = Field(None, ge=-60, le=60)
    spacing_m: float | None = Field(None, gt=0, le=0.05)
    device_type: int | None = Field(None, ge=0, le=255)
    columns: tuple[tuple[int, ...], ...] | None = None
    phase_sign: Literal[1, -1] = 1

    @model_validator(mode="after")
    def _two_units(self) -> Self:
        if self.serial[0] == self.serial[1]:
            raise ValueError("serial: give two different units, one for each chain")
        if self.separation_m < _COLUMNS * (self.spacing_m or _SPACINGS_M[0]):
            raise ValueError(
                "separation_m: the antennas would overlap; give the distance between their centres"
            )
        count, columns = _COLUMNS * _ROWS[self.model], self.channels()
        listed = sorted(channel for column in columns for channel in column)
        even = [len(column) for column in columns] == [_ROWS[self.model]] * _COLUMNS
        if not even or listed != list(range(1, count + 1)):
            raise ValueError(f"columns: give four equal lists that share out channels 1 to {count}")
        return self

    def channels(self) -> Sequence[Sequence[int]]:
        """The channels of each column. By default they are numbered along the rows."""
        last = _COLUMNS * _ROWS[self.model]
        return self.columns or [range(n + 1, last + 1, _COLUMNS) for n in range(_COLUMNS)]

    def describe(self, radio: Radio) -> ArraySpec:
        spacing_m = self.spacing_m or _SPACINGS_M[radio.carrier_hz > _UPPER_BAND_HZ]
        return ArraySpec(
            element_m=tuple(
                unit * self.separation_m + column * spacing_m
                for unit in range(2)
                for column in range(_COLUMNS)
            ),
            wiring="split",
            phase_steps=PHASE_STEPS,
            gain_law=(1.0,),
            table_size=1 << 16,
            settling_s=0.0,
            shortest_slot_s=_BEAM_S,
            timing="host",
        )

    @contextmanager
    def open(self, context: Context) -> Iterator[Array]:
        with self.open_boxes(context) as (boxes, info):
            yield BBoxPair(boxes, info, context.array)

    @contextmanager
    def open_boxes(self, context: Context) -> Iterator[tuple[list[Box], DeviceInfo]]:
        """Both units, ready to receive."""
        carrier_hz, files = context.radio.carrier_hz, self.folder / "files"
        kind = self.device_type or _DEVICE_TYPES[self.model][carrier_hz > _UPPER_BAND_HZ]
        named = list(zip(self.serial, self.address, strict=True))
        for serial, address in named:
            self.lock(context, "BBox", serial, address)
        with self.service("the pair of BBoxes", files) as worker:
            boxes: list[Box] = []
            facts: dict[str, str | float] = {"tlkcore": worker.version}
            for chain, (serial, address) in enumerate(named):
                box = Box(Unit(worker, "BBox", serial, "array"), self.channels(), self.phase_sign)
                box.unit.attach(address, kind, bool(self.stand_in))
                box.prepare(carrier_hz, self.gain_db, str(files))
                boxes.append(box)
                for key in ("gain_db", "table_hz", "firmware"):
                    facts[f"chain{chain}_{key}"] = getattr(box, key)
            identity = "BBox {} {} and {}".format(self.model.title(), *self.serial)
            yield boxes, DeviceInfo(self.driver, identity, bool(self.stand_in), facts)


class BBoxPair:
    def __init__(self, boxes: Sequence[Box], info: DeviceInfo, spec: ArraySpec) -> None:
        self.spec, self.info, self._boxes = spec, info, boxes
        self._table: Codes | None = None

    def load(self, table: Codes) -> None:
        self._table = table

    def arm(self, burst: Burst) -> None:
        if burst.trigger_period is not None or len(burst.slots) != 1:
            raise SlotTooShortError('a BBox holds one beam for a burst; use timing = "dwell"')
        if self._table is None:
            raise DeviceError("the array was armed before it was given a table")
        for box, beam in zip(self._boxes, beams(self._table, burst.slots[0].entry), strict=True):
            box.set_beam(beam)

    def confirm(self) -> None:
        """Every call returned its code before the capture, so there is nothing left to confirm."""

    def check(self) -> Iterator[Finding]:
        for chain, box in enumerate(self._boxes):
            ok = box.switches_read_back()
            advice = "" if ok else ", does not switch its channels off; restart it"
            yield Finding(f"beamformer {chain}", ok, described(box) + advice)


def beams(table: Codes, entry: int) -> tuple[Beam, ...]:
    """Each unit's share of a table's entry."""
    halves = ((chain, slice(chain * _COLUMNS, (chain + 1) * _COLUMNS)) for chain in range(2))
    return tuple(
        (tuple(table.gain[entry][half].tolist()), tuple(table.phase[entry][half].tolist()))
        for half in halves
    )


def described(box: Box) -> str:
    return (
        f"{box.unit.serial}, firmware {box.firmware}, with its {box.table_hz / 1e9:g} GHz table "
        f"at {box.gain_db:g} dB"
    )
