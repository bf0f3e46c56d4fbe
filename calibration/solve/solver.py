"""Least squares from readings to what each element sees, with its covariance.

With ``g`` the ``(2, N)`` signals at the elements, and ``s`` and ``r`` the factors on the tested
and the reference chain, a reading is ``ρ = (s · g) / (r · g)``. Ratios leave one common factor of
``g`` unknown. Nothing depends on it.
"""

from dataclasses import dataclass

import numpy as np

from isac.calibration.acceptance import DEAD_ELEMENT_DB
from isac.calibration.record.fields import DB_PER_NEPER, Band, Chain, Element, Slope
from isac.calibration.sources.readings import Mask, Readings, Real
from isac.drivers.interface.array import Complex

_ITERATIONS = 3


@dataclass(frozen=True, eq=False)
class Solution:
    """The fit.

    Attributes:
        seen: ``(2, N)``, each element's response times the source's wavefront there.
        covariance: ``(2N, 2N)``, of the flattened ``seen``.
        residual: the rms misfit, as a share of the readings' rms.
        noise_residual: what noise alone would leave.
    """

    seen: Complex
    covariance: Complex
    residual: float
    noise_residual: float

    @property
    def live(self) -> Mask:
        return live_elements(self.seen)

    @property
    def log_covariance(self) -> Real:
        """Of the live elements' phases in radians, and equally of their gains in nepers."""
        live = self.live.ravel()
        inverse = np.divide(1, self.seen.ravel(), out=np.zeros(len(live), complex), where=live)
        return np.asarray((self.covariance * np.outer(inverse, inverse.conj())).real / 2)

    @property
    def phase_std_deg(self) -> float:
        """The rms uncertainty of the live elements' phases."""
        return float(np.degrees(np.sqrt(np.trace(self.log_covariance) / max(self.live.sum(), 1))))


def live_elements(response: Complex) -> Mask:
    """The elements of a ``(2, N)`` response that are wired and work."""
    size = np.abs(response)
    typical = [[np.quantile(row[row > 0], 0.75) if row.any() else np.inf] for row in size]
    return np.asarray(size > 10 ** (DEAD_ELEMENT_DB / 20) * np.array(typical))


def solve(readings: Readings, wired: Mask) -> Solution:
    """Gauss-Newton from the linear solution of ``(s - ρ r) · g = 0``.

    The covariance carries each reading's own noise, and whatever more the residual shows.
    """
    is_tested = (readings.tested[:, None] == np.arange(2))[..., None]
    tested = (readings.factors * is_tested)[:, wired]
    reference = (readings.factors * ~is_tested)[:, wired]
    linear = tested - readings.ratio[:, None] * reference
    seen = np.linalg.eigh(linear.conj().T @ linear).eigenvectors[:, 0]
    for _ in range(_ITERATIONS):
        below = reference @ seen
        below[below == 0] = 1
        model = tested @ seen / below
        slope = (tested - model[:, None] * reference) / below[:, None]
        # The last row holds the common factor still.
        inverse = np.linalg.pinv(np.vstack([slope, seen.conj()]))[:, :-1]
        misfit = readings.ratio - model
        seen = seen + inverse @ misfit

    misfit_power = np.sum(np.abs(misfit) ** 2) / max(len(readings) - len(seen) + 1, 1)
    noise_power = readings.variance.mean()
    variance = readings.variance + max(misfit_power - noise_power, 0)
    signal_power = np.mean(np.abs(readings.ratio) ** 2) or 1.0

    full = np.zeros(wired.shape, dtype=complex)
    full[wired] = seen
    covariance = np.zeros((wired.size, wired.size), dtype=complex)
    covariance[np.ix_(wired.ravel(), wired.ravel())] = (inverse * variance) @ inverse.conj().T
    residual, noise_residual = np.sqrt(np.array([misfit_power, noise_power]) / signal_power)
    return Solution(full, covariance, float(residual), float(noise_residual))


def tabulate(
    response: Complex, wired: Mask, live: Mask, log_covariance: Real | None = None
) -> tuple[Chain, tuple[Element, ...]]:
    """Split ``(2, N)`` responses into chain 1 against chain 0, and elements against their chain."""
    share = live / live.sum(axis=1, keepdims=True)
    centre = np.angle(np.sum(response * live, axis=1))
    if (both := live[0] & live[1]).any():
        # The same elements feed both chains, so their phases must wrap alike.
        centre[1] = centre[0] + np.angle(np.vdot(response[0, both], response[1, both]))
    floor = 1e-9 * np.abs(response).max()
    logs = np.log(np.where(response == 0, floor, response) * np.exp(-1j * centre)[:, None])
    means = np.sum(logs * share, axis=1)

    def factor(value: complex, mix: Real | None) -> dict[str, float | None]:
        std = None
        if mix is not None and log_covariance is not None:
            std = np.sqrt(np.abs(mix.ravel() @ log_covariance @ mix.ravel()))
        return {
            "gain_db": float(value.real * DB_PER_NEPER),
            "phase_deg": float((np.degrees(value.imag) + 180) % 360 - 180),
            "gain_std_db": None if std is None else float(std * DB_PER_NEPER),
            "phase_std_deg": None if std is None else float(np.degrees(std)),
        }

    elements = []
    for chain, index in np.argwhere(wired).tolist():
        mix = -share * (np.arange(2) == chain)[:, None]
        mix[chain, index] += 1
        alive = bool(live[chain, index])
        values = factor(logs[chain, index] - means[chain], mix if alive else None)
        elements.append(Element(chain=chain, element=index + 1, dead=not alive, **values))
    between = means[1] - means[0] + 1j * (centre[1] - centre[0])
    return Chain(**factor(between, share * [[-1], [1]])), tuple(elements)


def tabulate_slopes(
    band_hz: tuple[float, float], per_hz: Complex, wired: Mask, live: Mask, std_per_hz: float = 0.0
) -> Band:
    """Split ``(2, N)`` slopes of the responses' logarithms as ``tabulate`` splits the responses."""
    means = np.sum(per_hz * live, axis=1) / live.sum(axis=1)

    def slope(value: complex) -> Slope:
        gain_db_per_ghz = float(value.real * DB_PER_NEPER * 1e9)
        return Slope(gain_db_per_ghz=gain_db_per_ghz, delay_s=float(-value.imag / (2 * np.pi)))

    return Band(
        low_hz=band_hz[0],
        high_hz=band_hz[1],
        chain=slope(means[1] - means[0]),
        elements=tuple(map(slope, ((per_hz - means[:, None]) * live)[wired])),
        delay_std_s=float(std_per_hz / (2 * np.pi)),
    )
