"""One path for each moving body, such as a person, whose limbs make it no steady point.

The fit describes a body by several tones, and none of them need be its trunk. So the tones are put
back into the residual, and the body is located there by all its power in a band of Dopplers.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from isac.testbed.dsp.base import LIGHT_M_S, Mask, Real, power
from isac.testbed.estimator.joint.detection.search import Series
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.aperture import sine_std
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE, SINE, Parameter, positions
from isac.testbed.estimator.model.sampling import sidelobe_envelope, wrap
from isac.testbed.estimator.model.stage import Residual

_OVERSAMPLING = 4
_RESOLVED = 4  # Doppler cells in a limb's reach.
_ONE_TONE = 0.9  # Of what varies at a place. A tone that holds so much is the body.
# A body fades, so a lower peak may be the true one. The belief in a peak is its share of the
# highest to this power: 5 % at four fifths.
_FADING_EXPONENT = 14


@dataclass(frozen=True, eq=False)
class Body:
    """Several of the model's paths as one.

    Attributes:
        path: the strongest of them.
        parts: its limbs, and what the array's sidelobes or errors can make of it elsewhere.
        std: what its spread adds to the error bars. It is zero if one steady tone is all of it.
        power: of all that varies at its place, relative to the anchor.
    """

    path: int
    parts: Mask
    position: Real
    std: Real
    power: float


def at_one_place(model: Model) -> Mask:
    """The pairs of paths that neither angle nor delay tells apart: ``(L, L)``."""
    cells = model.cells_apart
    return np.maximum(cells[..., SINE], cells[..., DELAY]) < TOLERANCES.unresolved_cells


def limb_band_hz(carrier_hz: float, cell_hz: float) -> float:
    """How far from a trunk's Doppler its limbs' are found."""
    return max(TOLERANCES.limb_m_s * carrier_hz / LIGHT_M_S, cell_hz)


def bodies(
    model: Model, movers: Mask, doubtful: Mask, error_share: float, c_residual: Residual | None
) -> Iterator[Body]:
    """The bodies that the ``movers`` make up, strongest first.

    Args:
        doubtful: the movers that may be a drift. They can be limbs, but begin no body.
        error_share: of a path's power, what the array's errors scatter to other places.
        c_residual: what varies in the C-frames, if they were left out of the model.
    """
    (stage,), free = model.stages, movers.copy()
    band_hz = limb_band_hz(model.geometry.aperture.manifold.carrier_hz, model.cell[DOPPLER])
    seen = stage.residual.beams @ stage.geometry.aperture.vectors(model.position[:, SINE])
    shown = model.power * power(seen).sum(axis=(0, 1))
    shown *= 1 - stage.static_share + TOLERANCES.equal_cells
    while (rank := shown * (free & ~doubtful)).any():
        residual = stage.with_paths(stage.paths.kept(~free)).residual
        path, std = int(rank.argmax()), np.zeros(len(Parameter))
        position, total = model.position[path].copy(), model.power[path]
        is_one_tone = total > _ONE_TONE * _power(Series.at(residual, position[None]))
        if not is_one_tone:
            position, std[SINE] = _with_direction(residual, position, band_hz)

        cells = abs(model.offsets(position[None])[0] / model.cell)
        limbs = free & (cells[:, [SINE, DELAY]].max(axis=1) < TOLERANCES.unresolved_cells)
        path = int(np.argmax(rank * limbs)) if rank @ limbs else path
        limbs[path], position[DELAY] = True, model.position[path, DELAY]
        if not is_one_tone:
            series, lag_s = Series.at(residual, position[None]), model.apart[limbs, path, DELAY]
            position[DOPPLER], std[DOPPLER] = _trunk_hz(series, band_hz, stage.is_ratio)
            std[DELAY] = np.sqrt(np.average(lag_s**2, weights=shown[limbs]))
            total = _power(series)
        if c_residual and c_residual.geometry.time.cell < model.cell[DOPPLER]:
            position[DOPPLER] = _refined_hz(c_residual, position, model.cell[DOPPLER])

        apart = model.offsets(position[None])[0]
        leak = _likeness(residual, position[SINE], model.position[:, SINE])
        leak = leak * sidelobe_envelope(cells[:, DELAY], 2, None) + error_share
        ghosts = free & (abs(apart[:, DOPPLER]) < band_hz) & (shown < leak * shown[limbs].sum())
        free &= ~(limbs | ghosts)
        yield Body(path, limbs | ghosts, position, std, total)


def _with_direction(residual: Residual, tone: Real, band_hz: float) -> tuple[Real, float]:
    """The tone's position, turned to where the band around it has the most power; and that sine's
    standard deviation."""
    aperture, time = residual.geometry.aperture, residual.geometry.time
    sine = aperture.fine[0] if np.isfinite(aperture.cell) else np.zeros(1)
    series = Series.at(residual, positions(sine, 0.0, tone[DELAY]))
    in_band = _window(wrap(time.grid() - tone[DOPPLER], time.period), band_hz)
    score = in_band @ time.magnitude(series.values) ** 2 / series.energy.sum(axis=0)
    position, angle_deg = tone.copy(), np.degrees(np.arcsin(sine))
    position[[SINE, RATE]] = sine[score.argmax()], 0
    return position, sine_std(position[SINE], _std(angle_deg - angle_deg[score.argmax()], score))


def _trunk_hz(series: Series, band_hz: float, is_scan: bool) -> tuple[float, float]:
    """Limbs swing to both sides of the trunk, so its Doppler is the spectrum's centroid.

    That weighs magnitudes: by powers, one bright limb would outweigh a faded trunk. A scan repeats
    the spectrum, and long frames resolve the trunk, so then only the band around the peak counts.
    The standard deviation is returned too.
    """
    grid_hz, level = _spectrum(series)
    size = np.sqrt(np.maximum(level - TOLERANCES.centroid_factor * np.median(level), 1e-300))
    smooth = gaussian_filter1d(np.sqrt(level), band_hz / 3 / grid_hz[1], mode="wrap")
    away_hz = wrap(grid_hz - grid_hz[smooth.argmax()], series.geometry.time.period)
    has_peak = is_scan or _RESOLVED * series.geometry.time.cell < band_hz
    weights = size * _window(away_hz, band_hz if has_peak else np.inf) + 1e-300
    centroid_hz = grid_hz[smooth.argmax()] + np.average(away_hz, weights=weights)
    return float(centroid_hz), float(np.hypot(_std(away_hz, smooth**2), band_hz / 4))


def _refined_hz(c_residual: Residual, position: Real, cell_hz: float) -> float:
    """The C-frames' centroid within about a cell of the S-frames'. They last long enough for the
    trunk to stand out of its limbs, but their scan spreads every mover over all other Dopplers."""
    grid_hz, level = _spectrum(Series.at(c_residual, position[None]))
    away_hz = wrap(grid_hz - position[DOPPLER], c_residual.geometry.time.period)
    weights = level * _window(away_hz, cell_hz) + 1e-300
    return float(position[DOPPLER] + np.average(away_hz, weights=weights))


def _std(away: Real, score: Real) -> float:
    """Half the distance from the highest score that holds 95 % of the belief."""
    order = np.argsort(abs(away))
    belief = np.cumsum((score[order] / (score.max() + 1e-300)) ** _FADING_EXPONENT)
    return float(np.interp(0.95 * belief[-1], belief, abs(away[order])) / 2)


def _likeness(residual: Residual, sine: float, others: Real) -> Real:
    """The squared correlations of the responses in the beams. Bursts share no phase."""
    geometry = residual.geometry
    seen = residual.beams @ geometry.aperture.vectors(np.r_[sine, others])
    inner = abs(geometry.time.sums(np.sum(seen[..., :1].conj() * seen, axis=1))).sum(axis=0)
    return np.asarray(inner[1:] ** 2 / (inner[0] * power(seen[..., 1:]).sum(axis=(0, 1)) + 1e-300))


def _power(series: Series) -> float:
    """Of what varies at one place, less the noise."""
    geometry = series.geometry
    static = geometry.group_sums(series.values) / geometry.group_sums(series.energy)
    varying = power(series.values - series.energy * static[geometry.groups]) / series.energy
    return float(max(varying.sum() - len(varying), varying.sum() / 10, 1) / series.energy.sum())


def _spectrum(series: Series) -> tuple[Real, Real]:
    time = series.geometry.time
    return time.grid(_OVERSAMPLING), time.periodogram(series.values[:, 0], _OVERSAMPLING)


def _window(away_hz: Real, width_hz: float) -> Real:
    return np.asarray(np.exp(-((away_hz / width_hz) ** 2)))
