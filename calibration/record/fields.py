"""The tables of a calibration record. ``Calibration`` puts them together."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, model_validator

from isac.drivers.interface.array import ArraySpec, Complex, Wiring, wired_elements
from isac.drivers.interface.settings import CarrierHz, RateHz
from isac.drivers.support.userfile import Section

DB_PER_NEPER = 20 / np.log(10)

Decibels = Annotated[float, Field(ge=-200, le=200)]
Spread = Annotated[float, Field(ge=0)]


def phasor(gain_db: ArrayLike, phase_deg: ArrayLike) -> Complex:
    return np.asarray(10 ** (np.asarray(gain_db) / 20) * np.exp(1j * np.radians(phase_deg)))


class Board(Section):
    """A device that the record belongs to."""

    driver: str
    identity: str
    emulated: bool


class Conditions(Section):
    """The settings under which the record holds. None is unknown.

    Attributes:
        carrier_hz: the bench's carrier.
        source_hz: where the source was. Only a tone's differs from the carrier.
    """

    carrier_hz: CarrierHz | None = None
    source_hz: CarrierHz | None = None
    sample_rate_hz: RateHz | None = None
    if_hz: float | None = None
    gain_db: float | None = None

    @property
    def frequency_hz(self) -> float | None:
        """The frequency at which the board was measured, and so the carrier that it is valid on."""
        return self.source_hz or self.carrier_hz


class Geometry(Section):
    """Where the elements are, and which chains they feed, as in ``ArraySpec``."""

    element_m: tuple[float, ...] = Field(min_length=2, max_length=1024)
    wiring: Wiring

    @classmethod
    def of(cls, spec: ArraySpec) -> Self:
        return cls(element_m=spec.element_m, wiring=spec.wiring)

    @property
    def wired(self) -> NDArray[np.bool_]:
        return wired_elements(len(self.element_m), self.wiring)


class Factor(Section):
    """A complex gain, with one standard deviation of each part."""

    gain_db: Decibels
    phase_deg: float
    gain_std_db: Spread | None = None
    phase_std_deg: Spread | None = None

    @property
    def value(self) -> complex:
        return complex(phasor(self.gain_db, self.phase_deg))

    def moved(self, gain_db: float, phase_deg: float, doubt: float = 0.0) -> Self:
        """Times another factor, which is uncertain by ``doubt`` in radians and in nepers."""
        values = {
            "gain_db": float(np.clip(self.gain_db + gain_db, -200, 200)),
            "phase_deg": (self.phase_deg + phase_deg + 180) % 360 - 180,
        }
        for key, scale in (("gain_std_db", DB_PER_NEPER), ("phase_std_deg", np.degrees(1))):
            if (std := getattr(self, key)) is not None:
                values[key] = float(np.hypot(std, doubt * scale))
        return self.model_copy(update=values)


class Element(Factor):
    """One element's way into one chain, against that chain's mean. Elements count from 1."""

    chain: int = Field(ge=0, le=1)
    element: int = Field(ge=1)
    dead: bool = False


class Chain(Factor):
    """Chain 1 against chain 0, at the band's centre."""

    delay_s: float | None = Field(None, ge=-1e-3, le=1e-3)
    delay_std_s: Spread | None = None


class GainPoint(Factor):
    """One gain code against the highest."""

    code: int = Field(ge=0)


class GainLaw(Section):
    """The codes that were measured, and from them the gain of every code."""

    measured: tuple[GainPoint, ...]
    gain_db: tuple[Decibels, ...] = Field(min_length=1)


class PhaseStates(Section):
    """The error of each of one element's phase codes, against that element's mean."""

    chain: int = Field(ge=0, le=1)
    element: int = Field(ge=1)
    gain_db: tuple[Decibels, ...]
    phase_deg: tuple[float, ...]


class Shifters(Section):
    """How the codes depart from their nominal values. What is absent is ideal.

    Attributes:
        gain_phase_deg: the phase that each gain code adds.
    """

    gain_phase_deg: tuple[float, ...] | None = None
    states: tuple[PhaseStates, ...] = ()


class Slope(Section):
    """How a factor changes with the carrier: ``exp(-j 2π Δf delay_s)``, and a line in decibels."""

    gain_db_per_ghz: float = Field(ge=-1e3, le=1e3)
    delay_s: float = Field(ge=-1e-6, le=1e-6)


class Band(Section):
    """The carriers for which a record holds, and how its factors change from its own carrier.

    Attributes:
        elements: in the order of the record's.
        delay_std_s: of each delay. The gain slopes are as uncertain, in nepers for radians.
    """

    low_hz: CarrierHz
    high_hz: CarrierHz
    chain: Slope
    elements: tuple[Slope, ...]
    delay_std_s: float = Field(0.0, ge=0, le=1e-6)

    def holds(self, carrier_hz: float) -> bool:
        return self.low_hz <= carrier_hz <= self.high_hz


class Quality(Section):
    """How well the measurement went.

    Attributes:
        snr_db: of one element on one subcarrier or, for a tone, in 1/64 of the sample rate.
        residual: the rms of what the fit leaves, as a share of the rms of the readings.
        noise_residual: what noise alone would leave.
        samples: of each chain, from the search for the source to the last element.
        echo_db: the power of the echoes that were told from the direct path, against it.
    """

    snr_db: float
    residual: Spread
    noise_residual: Spread
    samples: int = Field(ge=0)
    echo_db: float | None = None


class Null(Section):
    """How far under its beam's peak a null on the source was, without the record and with it."""

    chain: int = Field(ge=0, le=1)
    before_db: float
    after_db: float


class VendorValues(Section):
    """The numbers in Analog Devices' files, as they stood there."""

    phase_cal: tuple[float, ...]
    gain_cal: tuple[float, ...] | None = None
    channel_cal: tuple[float, ...] | None = None
    hb100_freq: tuple[float, ...] | None = None


class Pattern(Section):
    """One beam's power at each of the turntable's angles, against the ideal beam's peak."""

    name: str
    chain: int = Field(ge=0, le=1)
    measured_db: tuple[float, ...]
    predicted_db: tuple[float, ...]
    fitted_db: tuple[float, ...]


class Turntable(Section):
    """What the elements see from each direction, and the evidence for it.

    Attributes:
        aoa_deg: the ``G`` rising angles of the table.
        gain_db: with ``phase_deg``, ``(G, N)``: the departure from the ideal steering vector.
        coupling: the share of a signal that reaches the next element, the next but one, and so on.
        measured_deg: the angles at which the source was seen, for ``patterns``.
        residual: the rms of what the fit leaves, as a share of the rms of the responses.
    """

    aoa_deg: tuple[float, ...] = Field(min_length=4)
    gain_db: tuple[tuple[Decibels, ...], ...]
    phase_deg: tuple[tuple[float, ...], ...]
    coupling: tuple[Factor, ...]
    measured_deg: tuple[float, ...]
    patterns: tuple[Pattern, ...]
    residual: Spread

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not all(np.diff(self.aoa_deg) > 0):
            raise ValueError("aoa_deg: the angles must rise")
        if not len(self.gain_db) == len(self.phase_deg) == len(self.aoa_deg):
            raise ValueError("gain_db and phase_deg need one row for each angle in aoa_deg")
        for pattern in self.patterns:
            curves = (pattern.measured_db, pattern.predicted_db, pattern.fitted_db)
            if any(len(curve) != len(self.measured_deg) for curve in curves):
                raise ValueError("patterns: each needs one value for each angle in measured_deg")
        return self
