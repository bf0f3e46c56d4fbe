"""The errors that remain after calibration, in the form that the estimator's error bars need."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isac.calibration.acceptance import ASSUMED_COUPLING_DB, ASSUMED_IMPORT_ERROR_DEG
from isac.calibration.record.calibration import Calibration, steering
from isac.drivers.interface.array import LIGHT_M_S

_ECHO_SPREAD = 1.0
"""The span of sines over which echoes with little delay arrive: they pass near the direct line."""

_FIELD_DEG = np.linspace(-60, 60, 25)


@dataclass(frozen=True)
class Accuracy:
    """Errors that remain after calibration, both rms.

    Attributes:
        element_deg: of each element's phase.
        pointing_deg: of an angle at broadside, from a phase slope across the array.
    """

    element_deg: float = 0.0
    pointing_deg: float = 0.0

    def __add__(self, other: Self) -> Self:
        """Independent errors add in power."""
        element_deg = np.hypot(self.element_deg, other.element_deg)
        return type(self)(
            float(element_deg), float(np.hypot(self.pointing_deg, other.pointing_deg))
        )


def measured_accuracy(record: Calibration, carrier_hz: float) -> Accuracy:
    """From the record's own uncertainties: noise, echoes, and what its codes leave unexplained."""
    variance = np.mean([(item.phase_std_deg or 0) ** 2 for item in record.elements])
    variance += ((record.chain.phase_std_deg or 0) / 2) ** 2
    if quality := record.quality:
        variance += np.degrees(1) ** 2 * max(quality.residual**2 - quality.noise_residual**2, 0) / 2
    lever = _pointing_lever(record.array.element_m, carrier_hz)
    echoes = lever @ echo_correlation(record.array.element_m, carrier_hz) @ lever
    return Accuracy(float(np.sqrt(variance)), float((record.echo_error_deg or 0) * np.sqrt(echoes)))


def assumed_accuracy(record: Calibration, carrier_hz: float) -> Accuracy:
    """What the record could not see: how the elements differ away from the source's angle."""
    unstated = any(item.phase_std_deg is None and not item.dead for item in record.elements)
    imported = Accuracy(ASSUMED_IMPORT_ERROR_DEG * unstated)
    if record.turntable:
        return imported + Accuracy(float(np.degrees(record.turntable.residual) / np.sqrt(2)))

    # Coupling of unknown phase adds each element's neighbours to it, differently at each angle.
    ideal = steering(record.array.element_m, carrier_hz, [record.source_deg or 0, *_FIELD_DEG])
    count = ideal.shape[1]
    added = ideal @ (np.eye(count, k=1) + np.eye(count, k=-1)) / ideal
    change = (added[1:] - added[0]) * 10 ** (ASSUMED_COUPLING_DB / 20) / np.sqrt(2)
    slope = change @ _pointing_lever(record.array.element_m, carrier_hz)
    variances = (change.var(axis=1).mean(), np.mean(np.abs(slope) ** 2))
    return imported + Accuracy(*np.degrees(np.sqrt(variances)).tolist())


def echo_correlation(element_m: ArrayLike, carrier_hz: float) -> NDArray[np.float64]:
    """The covariance between elements of the error from echoes, for an rms of 1 about its mean."""
    cycles = np.asarray(element_m) * carrier_hz / LIGHT_M_S
    correlation = np.sinc(_ECHO_SPREAD * np.subtract.outer(cycles, cycles))
    return np.asarray(correlation / max(1 - correlation.mean(), 1e-3))


def _pointing_lever(element_m: ArrayLike, carrier_hz: float) -> NDArray[np.float64]:
    """The change of a fitted angle at broadside for a change of each element's phase."""
    radians = 2 * np.pi * np.asarray(element_m) * carrier_hz / LIGHT_M_S
    centred = radians - radians.mean()
    return np.asarray(centred / max(centred @ centred, np.finfo(float).tiny))
