"""Bringing the C-frames into a model that the S-frames began."""

from dataclasses import replace
from typing import cast

import numpy as np

from isac.testbed.dsp.base import Integer, Real
from isac.testbed.estimator.joint.detection import search
from isac.testbed.estimator.joint.solver import gauss_newton
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.c_frames import CFrameModel
from isac.testbed.estimator.model.fisher import STATIC_CELLS, Model
from isac.testbed.estimator.model.parameters import DOPPLER, RATE
from isac.testbed.estimator.model.ratio import CFrames
from isac.testbed.estimator.model.s_frames import SFrameModel
from isac.testbed.estimator.model.sampling import wrap
from isac.testbed.estimator.model.stage import Residual


def attach(model: Model, data: CFrames, s_centre_s: float) -> Model:
    """Give each of the S-frames' paths its gain in the C-frames, and its finer Doppler.

    Dopplers then refer to the middle of both stages, from which the S-frames' is ``s_centre_s``.
    """
    cell_hz, reach_s = data.geometry.time.cell, abs(data.geometry.time.centres - s_centre_s).max()
    model, rate_hz_s = _as_steady_points(model)
    std_hz = model.std()[:, DOPPLER] + abs(rate_hz_s) * reach_s
    model = Model((first := cast(SFrameModel, model.stages[0]).centred_at(s_centre_s),))
    std_hz[1:] += np.inf if np.isinf(model.cell[DOPPLER]) else 0.0
    still_hz = STATIC_CELLS * cell_hz * model.has_background
    static = abs(model.position[:, DOPPLER]) <= TOLERANCES.sigmas * std_hz + still_hz
    static &= std_hz < cell_hz / 4

    # Static paths start from their gains in the S-frames.
    stage = CFrameModel.of(data, model.position, first.paths.gain * static)
    stage = stage.with_background() if model.has_background else stage
    sizes = abs(first.paths.gain)
    order = np.argsort(-sizes)
    order, strong = (
        order[~static[order]],
        np.sum(~static & (sizes**2 > from_db(TOLERANCES.dominant_db))),
    )
    # A faint mover is looked for once the stronger ones' sidelobes are out of its way.
    for movers in filter(len, np.split(order, range(strong, len(order)))):
        stage = _with_movers_located(stage.reweighted(), movers, std_hz[movers], sizes[movers])
    if (stage.paths.position != first.paths.position).any():
        first = first.with_paths(replace(first.paths, position=stage.paths.position))
    both = Model((first, stage.reweighted()))
    # One step takes the gains most of the way, and only then is the noise measured well.
    return gauss_newton(both, steps=1, tolerance=TOLERANCES.tie_cost).reweighted()


def _as_steady_points(model: Model) -> tuple[Model, Real]:
    """Without the rates, which are returned, and without a mover's neighbours in its Doppler cell.

    In the short S-frames each can pass for the other. The C-frames tell them apart, and find them
    again.
    """
    beside = (model.cells_apart[..., :RATE] < [0.5, 1, 0.5]).all(axis=2) & model.moving
    kept = ~(beside & (model.power[:, None] < model.power)).any(axis=1) | ~model.moving
    rate_hz_s, paths = model.position[kept, RATE], model.paths.kept(kept)
    if kept.all() and not rate_hz_s.any():
        return model, rate_hz_s
    steady = replace(paths, position=paths.position * (np.arange(RATE + 1) < RATE))
    model = Model((model.stages[0].with_paths(steady),))
    return gauss_newton(model, steps=3).reweighted(), rate_hz_s


def moving_residual(model: Model, data: CFrames) -> Residual:
    """What the C-frames hold beside the static paths of the S-frames' model and a background."""
    static = model.paths.kept(~model.moving).at_rest()
    return CFrameModel.of(data, static.position, static.gain).with_background().residual


def _with_movers_located(
    stage: CFrameModel, movers: Integer, std_hz: Real, expected: Real
) -> CFrameModel:
    """With each at its C-frames' peak near the S-frames' Doppler, and with its phase there."""
    time, position, paths = stage.geometry.time, stage.paths.position[movers], stage.paths
    series = search.Series.at(stage.residual, position)
    if (vague := std_hz > time.cell / 20).any():
        height = time.magnitude(series.values, 8)
        shift_hz = wrap(time.grid(8)[:, None] - position[:, DOPPLER], time.period)
        belief = (shift_hz / (1.5 * std_hz + time.cell / 8)) ** 2 / 2
        best = np.argmax(height**2 / series.energy.sum(axis=0) - belief, axis=0)
        position[:, DOPPLER] += vague * shift_hz[best, np.arange(len(best))]

    match, energy = series.matched(position)
    for column, path in enumerate(movers):
        free_phase = len(time.starts) > 1 and abs(position[column, DOPPLER]) > time.cell / 10
        own = match[:, column] if free_phase else match[:, column].sum(keepdims=True)
        size = abs(own).sum() / (energy[:, column].sum() + 1)
        # A ratio shows a strong path as less than it is, until that is in the model.
        size = expected[column] if size > expected[column] / 2 else size
        paths = paths.replaced(path, position[column], size * np.exp(1j * np.angle(own)))
    return stage.with_paths(paths)
