"""Two BBox One or Lite units side by side, as a split array whose beams the host sets."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from isac.drivers.interface.array import ArraySpec, Codes
from isac.drivers.interface.program import Burst
from isac.drivers.interface.protocols import Array, DeviceInfo, Finding
from isac.drivers.interface.settings import ArraySettings, Context, Radio, WorkerSettings
from isac.drivers.support.errors import RESTART_EMULATOR, DeviceError, SlotTooShortError
from isac.drivers.support.userfile import RelativePath
from isac.drivers.support.worker.process import Library, Worker, started
from isac.drivers.support.worker.wire import RefusedError
from isac.drivers.tmytek.box import PHASE_STEPS, Box, reason

_COLUMNS = 4
_ROWS = {"one": 4, "lite": 1}
_BEAM_S = 4e-3
"""A guess: one call to each unit. No figure is published."""
_ATTACHING_S = 20.0
_UPPER_BAND_HZ = 33e9
"""Between the 28 GHz units and the 39 GHz ones."""
# For the 28 GHz and the 39 GHz units, from the antenna files of TMYTEK's examples.
_DEVICE_TYPES = {"one": (9, 10), "lite": (7, 8)}
_SPACINGS_M = (0.005, 0.00384)
_INSTALL = (
    "TMYTEK's licence leaves it to you to install: pip install tlkcore, here or under the Python "
    "that array.python names"
)


def _one_word(text: str) -> str:
    """Without an address, TLKCore looks among the units that a search of the network found."""
    if not re.fullmatch(r"[\w.:-]+", text.strip(), re.ASCII):
        raise ValueError(f'{text!r} must be the bare value, as "192.168.100.111" or "D2230E013-28"')
    return text.strip()


_Word = Annotated[str, AfterValidator(_one_word)]


class BBoxSettings(WorkerSettings, ArraySettings):
    """Pairs give chain 0's unit first. docs/usrp.md explains each key."""

    model: Literal["one", "lite"]
    serial: tuple[_Word, _Word]
    address: tuple[_Word, _Word]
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

    def worker_library(self) -> Library:
        session = "isac.drivers.tmytek.session"
        return Library("tlkcore", self.stand_in or "tlkcore", session, self.python, _INSTALL)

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
        for serial, address in zip(self.serial, self.address, strict=True):
            place = f" at {address}" if self.stand_in else ""
            context.lock(f"BBox {serial}{place}", f"the BBox {serial}")
        with started(self.worker_library(), "the pair of BBoxes", self.timeout_s) as worker:
            yield BBoxPair(worker, self, context)


class BBoxPair:
    def __init__(self, worker: Worker, settings: BBoxSettings, context: Context) -> None:
        self.spec = context.array
        self._table: Codes | None = None
        self._boxes = [
            Box(worker, serial, settings.channels(), settings.phase_sign)
            for serial in settings.serial
        ]
        carrier_hz = context.radio.carrier_hz
        _attach(worker, settings, carrier_hz)
        read_back: dict[str, str | float] = {"tlkcore": worker.version}
        for chain, box in enumerate(self._boxes):
            box.prepare(carrier_hz, settings.gain_db, str(settings.folder / "files"))
            for key in ("gain_db", "table_hz", "firmware"):
                read_back[f"chain{chain}_{key}"] = getattr(box, key)
        identity = "BBox {} {} and {}".format(settings.model.title(), *settings.serial)
        self.info = DeviceInfo(settings.driver, identity, bool(settings.stand_in), read_back)

    def load(self, table: Codes) -> None:
        self._table = table

    def arm(self, burst: Burst) -> None:
        if burst.trigger_period is not None or len(burst.slots) != 1:
            raise SlotTooShortError('a BBox holds one beam for a burst; use timing = "dwell"')
        if self._table is None:
            raise DeviceError("the array was armed before it was given a table")
        entry = burst.slots[0].entry
        for chain, (box, wired) in enumerate(zip(self._boxes, self.spec.wired, strict=True)):
            gains, phases = self._table.gain[entry, chain], self._table.phase[entry, chain]
            box.set_beam(gains[wired].tolist(), phases[wired].tolist())

    def confirm(self) -> None:
        """Every call returned its code before the capture, so there is nothing left to confirm."""

    def check(self) -> Iterator[Finding]:
        for chain, box in enumerate(self._boxes):
            detail = (
                f"{box.serial}, firmware {box.firmware}, with its {box.table_hz / 1e9:g} GHz "
                f"table at {box.gain_db:g} dB"
            )
            ok = box.switches_read_back()
            advice = "" if ok else ", does not switch its channels off; restart it"
            yield Finding(f"beamformer {chain}", ok, detail + advice)


def _attach(worker: Worker, settings: BBoxSettings, carrier_hz: float) -> None:
    kind = settings.device_type or _DEVICE_TYPES[settings.model][carrier_hz > _UPPER_BAND_HZ]
    try:
        worker.call("open", folder=str(settings.folder))
    except RefusedError as error:
        raise DeviceError(
            f"tlkcore cannot start in {settings.folder} ({reason(error)}); make array.folder a "
            "folder that can be written"
        ) from None
    for serial, address in zip(settings.serial, settings.address, strict=True):
        try:
            worker.call(
                "attach", extra_s=_ATTACHING_S, serial=serial, address=address, device_type=kind
            )
        except RefusedError as error:
            advice = "check its power, its cable and array.address, and close TMXLAB Kit"
            raise DeviceError(
                f"cannot connect to the BBox {serial} at {address} ({reason(error)}); "
                f"{RESTART_EMULATOR if settings.stand_in else advice}"
            ) from None
