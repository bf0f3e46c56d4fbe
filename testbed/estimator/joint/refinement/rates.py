"""Giving a mover a Doppler rate where its frames show one, so that it stays one path."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Complex, Real, power
from isac.testbed.dsp.phasors import tones
from isac.testbed.estimator.joint.detection.floor import floor_levels
from isac.testbed.estimator.joint.detection.search import Series
from isac.testbed.estimator.joint.solver import rough_fit
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DOPPLER, RATE

MOST_RATE_STEPS = 48  # Of the search, to each side: a sweep through about 100 Doppler cells.


def fit_rates(model: Model) -> Model:
    """Fit a rate to each steady mover whose residual is largely a chirp's."""
    steady = np.flatnonzero(model.moving & (model.position[:, RATE] == 0))
    if not len(steady) or np.isinf(model.cell[RATE]):
        return model
    position = model.position[steady]
    left = [Series.at(stage.residual, position) for stage in model.stages]
    whole = [e.with_paths(s.paths.kept(steady)) for e, s in zip(left, model.stages, strict=True)]
    carrier_hz = model.geometry.aperture.manifold.carrier_hz
    largest = 2 * LIMITS.acceleration_m_s2 / LIGHT_M_S * carrier_hz
    near = floor_levels(model)[:, steady].max(axis=0)
    start, (found, gain) = model, _curvature(whole, position)
    least = TOLERANCES.sigmas**2 / 4 * (1 + near)
    for column in np.flatnonzero((near > 1) | (gain > least)):
        alone = [
            replace(s, values=s.values[:, [column]], energy=s.energy[:, [column]]) for s in whole
        ]
        fits = [(found[column], gain[column])]
        if near[column] > 1 and model.cell[RATE] < largest:
            fits.append(_best_chirp(model, alone, position[column], largest))
        best, saved = max(fits, key=lambda fit: fit[1])
        if saved > least[column] and abs(best[RATE]) < largest:
            model = _moved(model, alone, steady[column], best)
    if model is start:
        return model
    model = rough_fit(model)
    return model.reweighted() if model.cost < start.cost else start


def _curvature(series: Sequence[Series], position: Real) -> tuple[Real, Real]:
    """Each tone's Doppler and rate from a line through its phase errors, and the cost they save."""
    hessian, gradient = np.zeros((len(position), 2, 2)), np.zeros((len(position), 2))
    for each in series:
        time, energy = each.geometry.time, each.energy[..., None]
        level = (each.values * each.geometry.over_time(position).conj())[..., None]
        gain = (time.sums(level) / time.sums(energy))[time.run]
        basis = 2 * np.pi * np.stack([time.offset, time.chirp], axis=1)[:, None]
        basis = basis - (time.sums(basis * energy) / time.sums(energy))[time.run]
        hessian += np.einsum("tni,tnj->nij", basis, basis * energy * power(gain))
        gradient += np.sum(basis * (level * gain.conj()).imag, axis=0)
    scale = np.sqrt(np.einsum("nii->ni", hessian)) + 1e-150
    scaled = hessian / (scale[:, None] * scale[..., None]) + 1e-9 * np.eye(2)
    step = np.linalg.solve(scaled, (gradient / scale)[..., None])[..., 0] / scale
    found = position.copy()
    found[:, [DOPPLER, RATE]] += step
    return found, np.vecdot(step, gradient) - (gradient / scale)[:, 0] ** 2


def _best_chirp(
    model: Model, series: Sequence[Series], position: Real, largest_hz_s: float
) -> tuple[Real, float]:
    """The best Doppler and rate on a grid around the path, and the cost that they save."""
    step = model.cell[RATE] / 2
    steps = min(int(largest_hz_s / step), MOST_RATE_STEPS)
    rates = step * np.arange(-steps, steps + 1)
    times = [each.geometry.time for each in series]
    reach_hz = rates[-1] * max(abs(t.centres[t.run] + t.offset).max() for t in times)
    reach = int(min(reach_hz / model.cell[DOPPLER], 2 * MOST_RATE_STEPS)) + 1
    doppler_hz = position[DOPPLER] + model.cell[DOPPLER] / 3 * np.arange(-3 * reach, 3 * reach + 1)

    score = np.zeros((len(rates), len(doppler_hz)))
    for each, time in zip(series, times, strict=True):
        dechirped = tones(time.chirp, -rates) * each.values[:, 0]
        height = sum(
            abs(dechirped[:, run] @ tones(-doppler_hz, time.offset[run])) for run in time.runs
        )
        score += np.square(height) / each.energy.sum()
    best_rate, best_doppler = np.unravel_index(score.argmax(), score.shape)
    if best_rate == steps:
        return position, 0.0
    found = position.copy()
    found[[DOPPLER, RATE]] = doppler_hz[best_doppler], rates[best_rate]
    return found, float(score.max() - score[steps].max())


def _moved(model: Model, series: Sequence[Series], path: int, position: Real) -> Model:
    stages = []
    for stage, each in zip(model.stages, series, strict=True):
        match, energy = each.matched(position[None], joined=not stage.paths.free_phase[path])
        gain: Complex = abs(match).sum() / energy.sum() * np.exp(1j * np.angle(match[:, 0]))
        stages.append(stage.with_paths(stage.paths.replaced(path, position, gain)))
    return Model(tuple(stages))
