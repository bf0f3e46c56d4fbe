"""Near-ambiguities: other places at which a path fits almost as well, so that it may sit there.

Without S-frames, a path near a codebook direction shows in one frame of each sweep. Dopplers a
multiple of the sweep rate apart then fit alike. In dwells a mover's angle comes from its
magnitudes, which are almost the same on the other side of that direction. An array with a gap has
near-grating lobes.
"""

import numpy as np

from isac.testbed.dsp.base import Real, power
from isac.testbed.dsp.peaks import local_maxima
from isac.testbed.estimator.joint.detection import search
from isac.testbed.estimator.joint.detection.candidates import candidates
from isac.testbed.estimator.joint.solver import gauss_newton
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, SINE, positions
from isac.testbed.estimator.model.sampling import tones
from isac.testbed.estimator.model.stage import StageModel

_OVERSAMPLING = 16  # Of the grids on which near-ambiguities are looked for.
_CANDIDATES = 3  # The best of them, each with a fit of its own.


def resolve_aliases(model: Model) -> Model:
    """Search for each path again with the others known, and move it to its best alias.

    While other paths were still unexplained it may have settled on a wrong one, and gained a
    neighbour that makes up for the error. S-frames leave no such doubt.
    """
    if model.has_s_frames:
        return model
    for position in model.position[1:]:
        cells = abs(model.offsets(position[None])[0] / model.cell)
        same = cells[1:, [DOPPLER, DELAY]].max(axis=1) < TOLERANCES.same_place_cells
        group = 1 + np.flatnonzero(same)
        if len(group) == 0 or _in_background(model, group[0]):
            continue
        rest = model.without(group)
        for candidate in candidates(rest):
            moved = abs(model.offsets(candidate.position[None])[0] / model.cell)[group, : DELAY + 1]
            if len(group) > 1 or moved.max() > TOLERANCES.same_place_cells:
                trial = gauss_newton(candidate.added_to(rest), steps=10)
                if trial.cost < model.cost - 1 + (len(group) - 1) * candidate.threshold:
                    model = trial.reweighted()
    for path in range(1, len(model)):
        if not _in_background(model, path):
            model = _best_doppler(model, path)
    return model


def _in_background(model: Model, path: int) -> bool:
    return model.has_background and not model.moving[path]


def _best_doppler(model: Model, path: int) -> Model:
    """With the path moved to whichever multiple of the sweep rate fits best. A tie is static."""
    (stage,), time = model.stages, model.geometry.time
    shift_hz, likeness = _ambiguity(stage, path)
    if len(time.starts) > 1 or not (likeness > 0.5).any():
        return model
    nearby = _at_nearby_angles(model, path, 0.25)
    doppler_hz = model.position[path, DOPPLER] + shift_hz[likeness > 0.5]
    series = search.Series.at(model.without(path).stages[0].residual, nearby)
    gain = tones(time.offset, -doppler_hz) @ series.values / series.energy.sum(axis=0)
    score = power(gain) * series.energy.sum(axis=0)
    bonus = TOLERANCES.tie_cost + from_db(TOLERANCES.array_error_db) * _energy(stage, path)

    def penalised_cost(fit: Model) -> float:
        still = abs(fit.position[path, DOPPLER]) < TOLERANCES.equal_cells * time.cell
        return fit.cost - bonus * bool(still)

    fits, still = [model], np.flatnonzero(abs(doppler_hz) < time.cell / 4)
    for alias in {*np.argsort(-score.max(axis=1))[:_CANDIDATES], *still}:
        sine = score[alias].argmax()
        position = positions(nearby[[sine], SINE], doppler_hz[alias], nearby[sine, DELAY])[0]
        moved = stage.with_paths(stage.paths.replaced(path, position, gain[[alias], sine]))
        fits.append(gauss_newton(Model((moved,)), steps=5))
    return min(fits, key=penalised_cost)


def _at_nearby_angles(model: Model, path: int, cells: float) -> Real:
    """The path's position at other angles, up to so many cells away."""
    steps = round(3 * _OVERSAMPLING * cells)
    shift = positions(model.cell[SINE] * np.linspace(-cells, cells, 2 * steps + 1))
    return np.asarray(model.position[path] + shift)


def _energy(stage: StageModel, path: int) -> float:
    vector = stage.geometry.aperture.vectors(stage.paths.position[[path], SINE])
    return float(search.energies(stage.residual, vector)[0] * power(stage.paths.gain)[path])


def _ambiguity(stage: StageModel, path: int) -> tuple[Real, Real]:
    """The other peaks of the path's ambiguity function: their shifts, and heights in power."""
    geometry, time = stage.geometry, stage.geometry.time
    rows = geometry.respond(geometry.aperture.vectors(stage.paths.position[[0, path], SINE]))
    across = rows[:, 0, 0] * rows[:, 1, 1] - rows[:, 1, 0] * rows[:, 0, 1]
    seen = power(across) / np.maximum(power(rows[..., 0]).sum(axis=1), 1e-300) + 0j
    height = time.magnitude(seen, _OVERSAMPLING) / max(seen.real.sum(), 1e-300)
    peaks = local_maxima(height[:, None], len(height))[0]
    peaks = peaks[abs(time.grid(_OVERSAMPLING)[peaks]) > 1.5 * time.cell]
    return time.grid(_OVERSAMPLING)[peaks], height[peaks] ** 2
