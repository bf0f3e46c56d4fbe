"""Bringing the C-frames into a model that the S-frames began."""

from dataclasses import replace
from typing import cast

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.estimator.joint.detection import search
from isac.testbed.estimator.joint.solver import gauss_newton
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.c_frames import CFrameModel
from isac.testbed.estimator.model.fisher import STATIC_CELLS, Model
from isac.testbed.estimator.model.parameters import DOPPLER, RATE
from isac.testbed.estimator.model.ratio import CFrames
from isac.testbed.estimator.model.s_frames import SFrameModel
from isac.testbed.estimator.model.sampling import tones, wrap
from isac.testbed.estimator.model.stage import Residual


def attach(model: Model, data: CFrames, s_centre_s: float) -> Model:
    """Give each of the S-frames' paths its gain in the C-frames, and its finer Doppler.

    Dopplers then refer to the middle of both stages, from which the S-frames' is ``s_centre_s``.
    """
    cell_hz, std = data.geometry.time.cell, model.std()
    first = cast(SFrameModel, model.stages[0]).centred_at(s_centre_s)
    model = Model((first,))
    std_hz = std[:, DOPPLER] + std[:, RATE] * abs(data.geometry.time.centres - s_centre_s).max()
    std_hz[1:] += np.inf if np.isinf(model.cell[DOPPLER]) else 0.0
    still_hz = STATIC_CELLS * cell_hz * model.has_background
    static = abs(model.position[:, DOPPLER]) <= TOLERANCES.sigmas * std_hz + still_hz
    static &= std_hz < cell_hz / 4

    # Static paths start from their gains in the S-frames.
    stage = CFrameModel.of(data, model.position, first.paths.gain * static)
    stage = stage.with_background() if model.has_background else stage
    for path in np.argsort(-abs(first.paths.gain)):
        if not static[path]:
            expected = abs(first.paths.gain[path])
            stage = _with_path_located(stage.reweighted(), path, std_hz[path], expected)
    first = first.with_paths(replace(first.paths, position=stage.paths.position))
    both = Model((first, stage.reweighted()))
    # One step takes the gains most of the way, and only then is the noise measured well.
    return gauss_newton(both, steps=1, tolerance=TOLERANCES.tie_cost).reweighted()


def moving_residual(model: Model, data: CFrames) -> Residual:
    """What the C-frames hold beside the static paths of the S-frames' model and a background."""
    static = model.paths.kept(~model.moving).at_rest()
    return CFrameModel.of(data, static.position, static.gain).with_background().residual


def _with_path_located(
    stage: CFrameModel, path: int, std_hz: float, expected: float
) -> CFrameModel:
    time, position = stage.geometry.time, stage.paths.position[path].copy()
    series = search.Series.at(stage.residual, position[None])
    if std_hz > time.cell / 20:
        height: Real = time.magnitude(series.values[:, 0] * tones(time.chirp, -position[RATE]), 8)
        shift_hz = wrap(time.grid(8) - position[DOPPLER], time.period)
        belief = (shift_hz / (1.5 * std_hz + time.cell / 8)) ** 2 / 2
        position[DOPPLER] += shift_hz[np.argmax(height**2 / series.energy.sum() - belief)]

    free_phase = len(time.starts) > 1 and abs(position[DOPPLER]) > time.cell / 10
    match, energy = series.matched(position[None], joined=not free_phase)
    size = min(abs(match).sum() / (energy.sum() + 1), 1.5 * expected)
    gain = size * np.exp(1j * np.angle(match[:, 0]))
    return stage.with_paths(stage.paths.replaced(path, position, gain))
