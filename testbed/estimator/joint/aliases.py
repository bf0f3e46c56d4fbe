"""The near-ambiguities of a path near a codebook direction, when there are no S-frames.

It shows in one frame of each sweep. Dopplers a multiple of the sweep rate apart, each from a
slightly different angle, then fit almost equally well. In dwells a mover's angle comes from its
magnitudes alone, and those are almost the same on the other side of that direction.
"""

import numpy as np

from isac.testbed.estimator.base import Real
from isac.testbed.estimator.joint import search
from isac.testbed.estimator.joint.axes import DOPPLER, SINE, tones
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.ratio import RatioStage
from isac.testbed.estimator.joint.stage import Stage, power

_OVERSAMPLING = 16
_ALIKE = 0.6
_TRIED = 3
_SINE_CELLS = np.linspace(-0.25, 0.25, 41)
_SIDE_CELLS = np.linspace(-1.5, 1.5, 151)
_SAME_SIDE_CELLS = 0.03
_ALIKE_SIDE = 0.9
# Two fits tie when their costs differ by less than this, plus this share of the path's energy.
_TIE, _TIE_SHARE = 6.0, 3e-3


def rival_doppler_hz(model: Model, path: int) -> float | None:
    """How far away a Doppler lies that the frames cannot tell from the path's, if any does."""
    *sweeps, last = model.stages
    if not isinstance(last, RatioStage) or any(_energy(stage, path) > 2 * _TIE for stage in sweeps):
        return None
    shift_hz, likeness = _ambiguity(last, path)
    energy = _energy(last, path)
    ties = energy * (1 - likeness) < _TIE + _TIE_SHARE * energy
    return float(abs(shift_hz[ties]).min()) if ties.any() else None


def best_alias(model: Model, path: int) -> Model:
    """With the path moved to whichever of its aliases fits best. A tie goes to a static one."""
    shift_hz, likeness = _ambiguity(model.stages[0], path)
    if len(model.layout.time.starts) > 1 or not (likeness > _ALIKE).any():
        return model
    rest, time = model.without(path), model.layout.time
    residual = rest.stages[0].residual
    nearby = model.position[path] + np.outer(_SINE_CELLS * model.cell[SINE], [1, 0, 0])
    doppler_hz = model.position[path, DOPPLER] + shift_hz[likeness > _ALIKE]
    series, energy = search.by_frame(residual, nearby)
    match = tones(time.offset, -doppler_hz) @ series
    score = power(match) / energy
    still = np.flatnonzero(abs(doppler_hz) < time.cell / 4)
    bonus = _TIE + _TIE_SHARE * _energy(model.stages[0], path)

    def handicapped(fit: Model) -> float:
        return fit.cost - bonus * bool(abs(fit.position[path, DOPPLER]) < time.cell / 100)

    fits, order = [model], np.insert(np.arange(len(rest)), path, len(rest))
    for alias in {*np.argsort(-score.max(axis=1))[:_TRIED], *still}:
        sine = score[alias].argmax()
        position = nearby[sine].copy()
        position[DOPPLER] = doppler_hz[alias]
        stage = rest.stages[0].added(position, match[[alias], sine] / energy[0, sine])
        fits.append(Model((stage,)).kept(order).fitted(5, 0.5))
    return min(fits, key=handicapped)


def best_side(model: Model, path: int) -> Model:
    """With a mover that dwells show at whichever angle nearby fits its magnitudes best."""
    (stage,) = model.stages
    if not (isinstance(stage, RatioStage) and stage.loose[path]):
        return model
    (rest,) = model.without(path).stages
    nearby = model.position[path] + np.outer(_SIDE_CELLS * model.cell[SINE], [1, 0, 0])
    match, energy = search.correlate(rest.residual, nearby)
    score = abs(match).sum(axis=0) ** 2 / energy.sum(axis=0)
    fits, order = [model], np.insert(np.arange(len(model) - 1), path, len(model) - 1)
    for peak in search.summits(score[:, None], _TRIED)[0]:
        if score[peak] > _ALIKE_SIDE * score.max() and abs(_SIDE_CELLS[peak]) > _SAME_SIDE_CELLS:
            gain = abs(stage.gain[path]) * np.exp(1j * np.angle(match[:, peak]))
            fits.append(Model((rest.added(nearby[peak], gain),)).kept(order).fitted(5, 0.5))
    return min(fits, key=lambda fit: fit.cost)


def _energy(stage: Stage, path: int) -> float:
    vector = stage.layout.aperture.vectors(stage.position[[path], SINE])
    return float(search.energies(stage.residual, vector).sum() * power(stage.gain)[path])


def _ambiguity(stage: Stage, path: int) -> tuple[Real, Real]:
    """The other peaks of the path's ambiguity function: their shifts, and heights in power."""
    layout, time = stage.layout, stage.layout.time
    rows = layout.respond(layout.aperture.vectors(stage.position[[0, path], SINE]))
    across = rows[:, 0, 0] * rows[:, 1, 1] - rows[:, 1, 0] * rows[:, 0, 1]
    seen = power(across) / np.maximum(power(rows[..., 0]).sum(axis=1), 1e-300) + 0j
    height = time.magnitude(seen, _OVERSAMPLING) / max(seen.real.sum(), 1e-300)
    peaks = search.summits(height[:, None], len(height))[0]
    peaks = peaks[abs(time.grid(_OVERSAMPLING)[peaks]) > 1.5 * time.cell]
    return time.grid(_OVERSAMPLING)[peaks], height[peaks] ** 2
