"""Rivals: the other angles, Dopplers and delays at which a path fits almost as well.

An array with a gap or with few elements has high sidelobes. A sweep, or packets that come in
bursts, nearly repeats each Doppler, and a comb of subcarriers nearly repeats each delay. Small
steps cannot reach such a place, so each path is put back into the residual and matched along each
axis. A better place is taken, and one that the frames cannot rule out widens the error bar.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from isac.testbed.dsp.base import Integer, Real, power
from isac.testbed.dsp.peaks import parabolic_offset
from isac.testbed.estimator.joint.detection.search import BLIND, Series, energies
from isac.testbed.estimator.joint.solver import coarse_tolerance, gauss_newton
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, SINE, Parameter
from isac.testbed.estimator.model.sampling import wrap
from isac.testbed.estimator.model.stage import StageModel

_OVERSAMPLING = 8
_CLOSE = 0.007  # Of the score: the clocks and the other paths can make up for this much.
_CLOSE_IN_DWELLS = 0.07  # There a mover also bends the ratio, which a matched filter does not see.
_ROUNDS = 4  # Each moves a path by one lobe at least.


@dataclass(frozen=True)
class Rival:
    """A peak ``shift`` away along an axis. It scores ``deficit`` under the path's ``score``."""

    path: int
    axis: Parameter
    shift: float
    deficit: float
    score: float


def rivals(model: Model, paths: Integer) -> Iterator[Rival]:
    """The peaks of at least half these paths' scores."""
    paths = np.sort(paths)
    stage = model.stages[0]
    aperture = stage.geometry.aperture
    at_endfire = abs(model.position[paths, SINE]) > 1 - aperture.cell
    if at_endfire.any() and not (aperture.has_lobes or stage.is_ratio):
        reach = 2 * TOLERANCES.sigmas * model.std()[paths, SINE] + aperture.cell / 16
        at_endfire = abs(model.position[paths, SINE]) > 1 - reach
    doubtful = paths[
        (at_endfire | aperture.has_lobes | stage.is_ratio) & np.isfinite(aperture.cell)
    ]
    if len(doubtful):
        sine = aperture.fine[0]
        scores = np.sum([_over_sines(each, doubtful) for each in model.stages], axis=0)
        shift: Real = sine[:, None] - wrap(model.position[doubtful, SINE], aperture.period)
        yield from _peaks(doubtful, SINE, shift, scores[: len(sine)], np.diag(scores[len(sine) :]))
    if not len(paths := paths[paths > 0]):
        return
    last, band = model.stages[-1], stage.geometry.band
    time, unseen = last.geometry.time, paths
    if last is not stage:  # S-frames leave no doubt of the paths that they show.
        seen = power(stage.paths.gain[paths]) * stage.residual.unit_energy
        unseen = paths[seen < 2 * TOLERANCES.tie_cost]
    if time.period and (time.has_aliases or last.is_ratio) and len(unseen):
        order = np.argsort(shift := time.grid(_OVERSAMPLING))
        scores = _over_dopplers(last, unseen)
        yield from _peaks(unseen, DOPPLER, shift[order, None], scores[order], scores[0])
    if band.has_aliases:
        order = np.argsort(shift := -band.grid(_OVERSAMPLING))
        scores = np.sum([_over_delays(each, paths) for each in model.stages], axis=0)
        yield from _peaks(paths, DELAY, shift[order, None], scores[order], scores[0])


def choose_among_rivals(model: Model, least_power: float = 0.0) -> Model:
    """Move each path to its best rival, for as long as a fit from there is better."""
    strength = power(model.paths.gain)
    if model.paths.free_phase.any():  # In the reference beam it may be far stronger than it seems.
        strength[np.argmax(strength * model.paths.free_phase)] = 1
    paths = np.flatnonzero((model.moving | (not model.has_background)) & (strength > least_power))
    close = np.where(model.paths.free_phase, _CLOSE_IN_DWELLS, _CLOSE)
    close *= strength > from_db(TOLERANCES.dominant_db)
    for _ in range(_ROUNDS):
        better = [
            each for each in rivals(model, paths) if each.deficit < close[each.path] * each.score
        ]
        # A static path that fits as well at an alias stays static.
        better = [each for each in better if each.axis != DOPPLER or model.moving[each.path]]
        best = {each.path: each for each in sorted(better, key=lambda each: -each.deficit)}
        moved: list[int] = []
        for rival in best.values():
            tolerance = coarse_tolerance(model)
            trial = Model(tuple(_moved(stage, rival) for stage in model.stages))
            trial = gauss_newton(trial, steps=2, tolerance=tolerance)
            if trial.cost < model.cost - 1:
                model, moved = trial, [*moved, rival.path]
        if not moved:
            break
        paths = np.array(moved)
    return model


def _peaks(
    paths: Integer, axis: Parameter, shift: Real, scores: Real, own: Real
) -> Iterator[Rival]:
    """An end of the grid counts as a peak, since a path at +90° may as well be at -90°."""
    shift, padded = np.broadcast_to(shift, scores.shape), np.pad(scores, ((1, 1), (0, 0)))
    step = shift[1, 0] - shift[0, 0]
    high = (scores > padded[:-2]) & (scores >= padded[2:]) & (scores > own / 2)
    for row, column in np.argwhere(high & (abs(shift) > 2 * step)).tolist():
        offset, height = 0.0, scores[row, column]
        if 0 < row < len(scores) - 1:
            before, middle, after = np.log(scores[row - 1 : row + 2, column] + 1e-300)
            offset = float(parabolic_offset(before, middle, after))
            height = np.exp(middle + (after - before) * offset / 4)
        away = shift[row, column] + offset * step
        yield Rival(int(paths[column]), axis, away, own[column] - height, own[column])


def _over_sines(stage: StageModel, paths: Integer) -> Real:
    """The scores at the aperture's fine grid, and then at the paths' own sines."""
    geometry, residual, chosen = stage.geometry, stage.residual, stage.paths.kept(paths)
    own = geometry.aperture.vectors(chosen.position[:, SINE])
    vectors = np.concatenate([geometry.aperture.fine[1], own], axis=1)
    at_delay = residual.values @ geometry.over_band(chosen.position).conj().T
    matched = at_delay * stage.geometry.turning(chosen).conj()[:, None]
    joined, apart, energy = np.zeros((3, vectors.shape[1], len(paths)), complex)
    for run in geometry.time.runs:
        beams, seen = (each[run].reshape(-1, len(own)) for each in (geometry.beams, residual.beams))
        metric = seen.conj().T @ seen
        pulled = beams.conj().T @ matched[run].reshape(len(beams), -1)
        match = vectors.conj().T @ (pulled + metric @ own * chosen.gain)
        joined, apart = joined + match, apart + abs(match)
        energy += np.vecdot(vectors.T, (metric @ vectors).T)[:, None]
    blind = BLIND * residual.unit_energy + 1e-30
    scores = power(np.where(chosen.free_phase, apart, joined)) / np.maximum(energy.real, blind)
    if stage.is_ratio and paths[0] == 0:  # The anchor scales a ratio, so it keeps its gain.
        alike = vectors.conj().T @ own[:, 0]
        turned = (joined[:, 0] * np.exp(-1j * np.angle(alike))).real
        fall = 2 * turned - energy[:, 0].real
        near = power(alike) > power(alike).max() / 2
        scores[:, 0] = np.maximum(residual.unit_energy + fall - fall[-len(paths)], 0) * near
    return np.asarray(scores)


def _over_dopplers(stage: StageModel, paths: Integer) -> Real:
    chosen, time = stage.paths.kept(paths), stage.geometry.time
    series = Series.at(stage.residual, chosen.position)
    level = series.values * stage.geometry.turning(chosen).conj() + series.energy * chosen.gain
    return np.asarray(time.magnitude(level, _OVERSAMPLING) ** 2 / series.energy.sum(axis=0))


def _over_delays(stage: StageModel, paths: Integer) -> Real:
    geometry, residual, chosen = stage.geometry, stage.residual, stage.paths.kept(paths)
    vectors = geometry.aperture.vectors(chosen.position[:, SINE])
    rows = geometry.respond(vectors) * stage.geometry.turning(chosen)[:, None]
    by_subcarrier = residual.values.reshape(-1, len(geometry.band.offset)).T @ rows.conj().reshape(
        -1, len(paths)
    )
    energy = energies(residual, vectors)
    level = by_subcarrier * geometry.over_band(chosen.position).conj().T
    level += chosen.gain * energy / len(level)
    return np.asarray(power(geometry.band.spectrum(level, oversampling=_OVERSAMPLING)) / energy)


def _moved(stage: StageModel, rival: Rival) -> StageModel:
    """With the gain, or each burst's phase, that keeps the path most like what it was."""
    geometry, paths = stage.geometry, stage.paths
    both = paths.position[[rival.path, rival.path]]
    both[1, rival.axis] += rival.shift
    old, new = np.moveaxis(stage.residual.beams @ geometry.aperture.vectors(both[:, SINE]), 2, 0)
    if stage.is_ratio and rival.path == 0:
        old, new = np.moveaxis(geometry.respond(geometry.aperture.vectors(both[:, SINE])), 2, 0)
    over_time, over_band = geometry.over_time(both), geometry.over_band(both)
    alike = geometry.time.sums(np.vecdot(new, old) * over_time[:, 1].conj() * over_time[:, 0])
    alike = alike * np.vdot(over_band[1], over_band[0])
    position, gain, phase_rad = paths.position.copy(), paths.gain.copy(), paths.phase_rad.copy()
    position[rival.path] = both[1]
    gain[rival.path] *= np.linalg.norm(old) / (np.linalg.norm(new) + 1e-300)
    if paths.free_phase[rival.path]:
        phase_rad[:, rival.path] += np.angle(alike)
    else:
        gain[rival.path] *= np.exp(1j * np.angle(alike.sum()))
    return stage.anchored(replace(paths, position=position, gain=gain, phase_rad=phase_rad))
