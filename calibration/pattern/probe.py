"""Seeing beams from an angle: by turning the array, or by steering them past the fixed source."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isac.calibration import acceptance
from isac.calibration.measure import codes
from isac.calibration.measure.meter import Meter
from isac.calibration.prediction import departure, encode_added
from isac.calibration.record.calibration import Calibration, steering
from isac.calibration.sources.readings import Real
from isac.calibration.sources.target import Target
from isac.drivers.interface.array import ArraySpec, Codes, Complex
from isac.drivers.interface.protocols import Positioner

_REFERENCE_DWELLS = 2


@dataclass(frozen=True, eq=False)
class Probe:
    """Reads beams against one element of the other chain, which hears from every direction.

    Attributes:
        table: the turntable, or None to scan.
        facing_deg: the table's angle at which the source is at broadside.
    """

    meter: Meter
    spec: ArraySpec
    record: Calibration | None
    target: Target
    table: Positioner | None
    facing_deg: float

    @classmethod
    def of(
        cls,
        meter: Meter,
        spec: ArraySpec,
        record: Calibration | None,
        target: Target,
        table: Positioner | None,
    ) -> Self:
        _, delays = meter.read(codes.against(meter.reference, _references(meter)))
        delay_s = delays.chain.delay_s if delays else record and record.chain_delay_s
        facing_deg = target.aoa_deg + (table.angle() if table else 0.0)
        meter = replace(meter, chain_delay_s=delay_s or 0.0)
        return cls(meter, spec, record, target, table, facing_deg)

    def look(self, weights: Complex, aoa_deg: float) -> tuple[float, Real]:
        """Measure ``(B, 2, N)`` beams from as near this angle as the turntable gets.

        Returns that angle, and each beam's measured, predicted and noise amplitude, ``(B, 3)``.
        """
        if self.table:
            stop_deg = float(np.clip(self.facing_deg - aoa_deg, *self.table.travel_deg))
            aoa_deg = round(self.facing_deg - self.table.move(stop_deg), 6)
        meter, count = self.meter, len(weights)
        beams, mix = self._encoded(weights, aoa_deg)
        readings = meter.read_many(
            codes.against(meter.reference, Codes.join([beams, _references(meter)]))
        )
        ratio, variance, level = (
            values.reshape(2, -1).T
            for values in (readings.ratio, readings.variance, readings.level)
        )
        # Each chain was read against the other's reference, and the last dwells link the two.
        references = level[:, 1].mean() * np.array([ratio[count:, 1].mean(), 1])
        measured = np.abs(np.sum(mix * ratio[:count] * references, axis=1))
        if np.median(readings.snr) < acceptance.LEAST_DWELL_SNR:
            measured[:] = np.nan
        noise = np.sqrt(np.sum(np.abs(mix * references) ** 2 * variance[:count], axis=1))
        return aoa_deg, np.column_stack([measured, self.predict(weights, aoa_deg), noise])

    def predict(self, weights: Complex, aoa_deg: float) -> Real:
        """The amplitudes that the beams' codes should give from this angle, ``(B,)``."""
        source = self.target
        if self.table:
            source = replace(source, aoa_deg=float(np.clip(aoa_deg, -89.9, 89.9)))
        arriving = source.wavefront(self.spec.element_m, self.meter.source.frequency_hz)
        if self.record:
            arriving = arriving * departure(self.record, source.aoa_deg)
        beams, mix = self._encoded(weights, aoa_deg)
        outputs = self.spec.weights(beams).conj() @ arriving
        return np.asarray(np.abs(np.sum(mix * outputs, axis=1)))

    def rounding(self, weights: Complex) -> float:
        """The rms by which a scan's readings of one beam scatter, as a share of its peak.

        Each angle of a scan has its own rounded phase codes. A turned beam keeps its codes.
        """
        step = 0.0 if self.table else 2 * np.pi / self.spec.phase_steps
        return float(step / np.sqrt(12) * np.linalg.norm(weights) / np.abs(weights).sum())

    def _encoded(self, weights: Complex, aoa_deg: float) -> tuple[Codes, Complex]:
        """In a scan, a phase ramp makes the source look like a plane wave from the angle."""
        if not self.table:
            element_m, frequency_hz = self.spec.element_m, self.meter.source.frequency_hz
            wavefront = np.exp(1j * np.angle(self.target.wavefront(element_m, frequency_hz)))
            weights = weights * wavefront / steering(element_m, frequency_hz, aoa_deg)
        return encode_added(self.spec, weights)


def _references(meter: Meter) -> Codes:
    return Codes.join([meter.reference] * _REFERENCE_DWELLS)
