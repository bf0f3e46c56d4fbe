"""The calibration record: what it holds, and how it is applied."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AwareDatetime, Field, model_validator

from isac.calibration.acceptance import SAME_PLACE_M
from isac.calibration.record import validity
from isac.calibration.record.fields import (
    Band,
    Board,
    Chain,
    Conditions,
    Element,
    GainLaw,
    Geometry,
    Null,
    Quality,
    Shifters,
    Slope,
    Turntable,
    VendorValues,
    phasor,
)
from isac.calibration.record.shifters import MeasuredArray
from isac.drivers.interface.array import LIGHT_M_S, ArraySpec, Complex
from isac.drivers.interface.protocols import DeviceInfo
from isac.drivers.registry import EMULATOR
from isac.drivers.support.errors import InputError
from isac.drivers.support.userfile import Section, parse

FORMAT = "isac-calibration"
VERSION = 2


def steering(element_m: ArrayLike, carrier_hz: float, aoa_deg: ArrayLike) -> Complex:
    """The ideal steering vectors ``exp(-j 2π x sin(θ) / λ)``, ``(..., N)``."""
    cycles = np.sin(np.radians(aoa_deg))[..., None] * np.asarray(element_m) * carrier_hz / LIGHT_M_S
    return np.asarray(np.exp(-2j * np.pi * cycles))


class Calibration(Section):
    """What an array's elements and chains do to a signal, how well that is known, and for whom.

    Attributes:
        devices: like ``conditions`` and ``array``, what the record is valid for.
        source_m: None for a plane wave.
        echo_error_deg: the rms error that echoes may have left on each element.
        turntable_deg: the table's angle during the measurement.
    """

    method: Literal["ofdm", "tone", "import"]
    measured_at: AwareDatetime
    refreshed_at: AwareDatetime | None = None
    devices: dict[str, Board]
    conditions: Conditions
    array: Geometry
    source_deg: float | None = Field(None, ge=-90, le=90)
    source_m: float | None = Field(None, gt=0)
    chain: Chain
    elements: tuple[Element, ...]
    gain_law: GainLaw | None = None
    quality: Quality | None = None
    nulls: tuple[Null, ...] = ()
    turntable: Turntable | None = None
    vendor: VendorValues | None = None
    notes: tuple[str, ...] = ()
    band: Band | None = None
    shifters: Shifters | None = None
    echo_error_deg: float | None = Field(None, ge=0, le=1e3)
    turntable_deg: float | None = None

    @model_validator(mode="after")
    def _fits_its_array(self) -> Self:
        count = len(self.array.element_m)
        wired = [(chain, index + 1) for chain, index in np.argwhere(self.array.wired).tolist()]
        if sorted((item.chain, item.element) for item in self.elements) != wired:
            raise ValueError("elements: give each element once for each chain that it is wired to")
        if not self.response.any(axis=1).all():
            raise ValueError("elements: a chain has only dead elements; calibrate again")
        if self.band and not (self.conditions.carrier_hz and len(self.band.elements) == len(wired)):
            raise ValueError("band: needs conditions.carrier_hz, and a slope for each of elements")
        for row in self.shifters.states if self.shifters else ():
            if (row.chain, row.element) not in wired:
                raise ValueError(f"shifters: chain {row.chain} has no element {row.element}")
        if table := self.turntable:
            if any(len(row) != count for row in (*table.gain_db, *table.phase_deg)):
                raise ValueError(f"turntable: each row needs {count} values, one an element")
            if self.conditions.carrier_hz is None:
                raise ValueError("conditions.carrier_hz: missing, and the turntable table needs it")
        return self

    @property
    def response(self) -> Complex:
        """Each element's gain into each chain; 0 if it is dead or not wired, ``(2, N)``."""
        response = np.zeros((2, len(self.array.element_m)), dtype=complex)
        for item in self.elements:
            response[item.chain, item.element - 1] = 0 if item.dead else item.value
        return np.asarray(response * np.array([[1], [self.chain.value]]))

    @property
    def dead_elements(self) -> tuple[int, ...]:
        """The elements, counted from 1, that are left out of at least one chain."""
        return tuple(sorted({item.element for item in self.elements if item.dead}))

    @property
    def chain_delay_s(self) -> float:
        """How much later chain 1 is than chain 0; 0.0 if that is unknown."""
        return self.chain.delay_s or 0.0

    def at(self, carrier_hz: float) -> Self:
        """The record as it holds on another carrier of its band. Outside that it is unchanged."""
        band, own_hz = self.band, self.conditions.frequency_hz
        if not (band and own_hz and band.holds(carrier_hz)):
            return self
        offset_hz = carrier_hz - own_hz
        doubt = 2 * np.pi * offset_hz * band.delay_std_s

        def change(slope: Slope) -> tuple[float, float, float]:
            return slope.gain_db_per_ghz * offset_hz / 1e9, -360 * slope.delay_s * offset_hz, doubt

        pairs = zip(self.elements, band.elements, strict=True)
        carriers = {"carrier_hz": carrier_hz, "source_hz": carrier_hz}
        return self.model_copy(
            update={
                "conditions": self.conditions.model_copy(update=carriers),
                "chain": self.chain.moved(*change(band.chain)),
                "elements": tuple(item.moved(*change(slope)) for item, slope in pairs),
            }
        )

    def corrected(self, spec: ArraySpec) -> ArraySpec:
        """The spec whose ``encode`` undoes the errors and whose ``weights`` include them."""
        self._require_layout(spec)
        law = spec.gain_law
        if self.gain_law:
            law = tuple(10 ** (gain_db / 20) for gain_db in self.gain_law.gain_db)
        spec = replace(spec, response=tuple(map(tuple, self.response.tolist())), gain_law=law)
        return MeasuredArray.of(spec, self.shifters) if self.shifters else spec

    def steering_table(self) -> tuple[NDArray[np.float64], Complex] | None:
        """Angles ``(G,)`` and steering vectors ``(G, N)`` to go with the corrected weights."""
        table, carrier_hz = self.turntable, self.conditions.frequency_hz
        if table is None or carrier_hz is None:
            return None
        ideal = steering(self.array.element_m, carrier_hz, table.aoa_deg)
        return np.array(table.aoa_deg), ideal * phasor(table.gain_db, table.phase_deg)

    def check(
        self,
        devices: Mapping[str, DeviceInfo],
        carrier_hz: float,
        sample_rate_hz: float,
        *,
        when: datetime,
        force: bool = False,
    ) -> tuple[str, ...]:
        """Warnings about using the record on this bench at that time.

        Raises:
            InputError: for another board or carrier, unless ``force`` makes that a warning.
        """
        conditions = self.at(carrier_hz).conditions
        faults = [
            *validity.other_boards(self.devices, devices),
            *validity.other_carrier(conditions, self.band, carrier_hz),
        ]
        if faults and not force:
            raise InputError(f"{faults[0]}, or pass --force to use it as it is")
        return (
            *(f"forced: {fault}" for fault in faults),
            *validity.unknowns(self.devices, self.conditions),
            *validity.unknown_delay(self.method, self.chain.delay_s),
            *validity.other_settings(conditions, devices, sample_rate_hz),
            *validity.age(self.measured_at, self.refreshed_at, when, devices),
            *validity.echoes(self.method, self.echo_error_deg),
        )

    def to_json(self) -> dict[str, Any]:
        """The record as plain JSON values."""
        return {"format": FORMAT, "version": VERSION, **self.model_dump(mode="json")}

    @classmethod
    def from_json(cls, data: object, source: str) -> Self:
        """The inverse of ``to_json``. ``source`` names the data in errors."""
        if not isinstance(data, Mapping) or data.get("format") != FORMAT:
            raise InputError(f"{source}: is not a calibration; make one with `isac calibrate`")
        version = data.get("version")
        if not isinstance(version, int | float) or not version >= 1:
            raise InputError(f"{source}: version: should be a number, such as {VERSION}")
        if version > VERSION:
            raise InputError(
                f"{source}: version: is {version}, and this isac-testbed reads up to {VERSION}; "
                "upgrade it"
            )
        tables = {key: value for key, value in data.items() if key not in ("format", "version")}
        return parse(cls, tables, source, syntax="json")

    def _require_layout(self, spec: ArraySpec) -> None:
        element_m, wiring = self.array.element_m, self.array.wiring
        if (len(element_m), wiring) != (spec.elements, spec.wiring):
            raise InputError(
                f"the calibration is for {len(element_m)} elements with {wiring} wiring, and this "
                f"array has {spec.elements} with {spec.wiring} wiring; calibrate this array"
            )
        then_m, now_m = (np.subtract(each, each[0]) for each in (element_m, spec.element_m))
        moved = np.abs(then_m - now_m) > SAME_PLACE_M
        # The in-process array's spacing follows its carrier, and `check` judges that.
        in_process = "array" in self.devices and self.devices["array"].driver == EMULATOR
        if moved.any() and not in_process:
            index = moved.argmax()
            raise InputError(
                f"the calibration has element {index + 1} at {then_m[index] * 1e3:g} mm from the "
                f"first, and this array has it at {now_m[index] * 1e3:g} mm; calibrate this array"
            )
        shifters = self.shifters or Shifters()
        gains = (self.gain_law.gain_db if self.gain_law else None, shifters.gain_phase_deg)
        phases = [part for row in shifters.states for part in (row.gain_db, row.phase_deg)]
        for kind, rows, count in (
            ("gain", gains, len(spec.gain_law)),
            ("phase", phases, spec.phase_steps),
        ):
            if wrong := [len(row) for row in rows if row is not None and len(row) != count]:
                raise InputError(
                    f"the calibration is for {wrong[0]} {kind} codes, and this array has {count}; "
                    "calibrate this array"
                )
