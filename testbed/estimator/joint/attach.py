"""Bringing the C-frames into a model that the S-frames began, and tying bursts together."""

from dataclasses import replace

import numpy as np

from isac.testbed.estimator.base import Real
from isac.testbed.estimator.joint import search
from isac.testbed.estimator.joint.axes import DOPPLER, wrap
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.ratio import Ratios, RatioStage
from isac.testbed.estimator.joint.stage import power
from isac.testbed.estimator.joint.sweep import SweepStage

STATIC_SIGMAS = 4.0

_MODEL_ERROR = 0.02  # Free phases always fit a little better, by a share of the path's energy.


def doppler_std_hz(model: Model) -> Real:
    """Relative to the anchor, and infinite if the frames tell nothing of Doppler."""
    if not np.isfinite(model.cell[DOPPLER]):
        return np.where(np.arange(len(model)) == 0, 0.0, np.inf)
    return np.asarray(np.sqrt(np.diag(model.covariance)[len(model) : 2 * len(model)]))


def attach(model: Model, data: Ratios) -> Model:
    """Give each of the S-frames' paths its gain in the C-frames, and its finer Doppler."""
    (sweeps,) = model.stages
    assert isinstance(sweeps, SweepStage)
    std_hz, cell_hz = doppler_std_hz(model), data.layout.time.cell
    static = (abs(model.position[:, DOPPLER]) <= STATIC_SIGMAS * std_hz) & (std_hz < cell_hz / 4)

    # Static paths keep their phases unless the frames say otherwise.
    bare = RatioStage.of_anchor(data, model.position[:1])
    phase_rad = np.zeros((len(bare.phase_rad), len(model)))
    loose = np.zeros(len(model), dtype=bool)
    stage = RatioStage(data, model.position, sweeps.gain * static, loose, phase_rad, bare.noise)
    if stage.cost > bare.cost:
        static = np.arange(len(model)) == 0
        stage = replace(stage, gain=sweeps.gain * static)

    for path in np.argsort(-abs(sweeps.gain)):
        if not static[path]:
            stage = _placed(stage.retuned(), path, std_hz[path], abs(sweeps.gain[path]))
    return Model((replace(sweeps, position=stage.position), stage.retuned()))


def _placed(stage: RatioStage, path: int, std_hz: float, expected: float) -> RatioStage:
    time, position = stage.layout.time, stage.position.copy()
    if std_hz > time.cell / 20:
        series, energy = search.by_frame(stage.residual, position[[path]])
        height = time.magnitude(series[:, 0], oversampling=8)
        shift_hz = wrap(time.grid(8) - position[path, DOPPLER], time.period)
        belief = (shift_hz / (1.5 * std_hz + time.cell / 8)) ** 2 / 2
        position[path, DOPPLER] += shift_hz[np.argmax(height**2 / energy.sum() - belief)]

    loose = len(time.starts) > 1 and abs(position[path, DOPPLER]) > time.cell / 10
    match, energy = search.correlate(stage.residual, position[[path]], joined=not loose)
    size = min(abs(match).sum() / (energy.sum() + 1), 1.5 * expected)
    gain, phase_rad, flags = stage.gain.copy(), stage.phase_rad.copy(), stage.loose.copy()
    gain[path], flags[path] = size if loose else size * np.exp(1j * np.angle(match[0, 0])), loose
    phase_rad[:, path] = np.angle(match[:, 0]) * loose
    return replace(stage, position=position, gain=gain, phase_rad=phase_rad, loose=flags)


def retied(model: Model) -> Model:
    """Give a path one phase in all bursts if that fits as well as a phase in each."""
    stage = model.stages[-1]
    if not isinstance(stage, RatioStage) or len(stage.phase_rad) == 1:
        return model
    bursts = len(stage.phase_rad)
    for path in range(1, len(model)):
        stage = model.stages[-1]
        assert isinstance(stage, RatioStage)
        if abs(model.position[path, DOPPLER]) > model.cell[DOPPLER] / 2 and stage.loose[path]:
            continue
        seen = search.correlate(stage.residual, model.position[[path]], joined=True)[1].sum()
        worth = bursts + 4 * np.sqrt(bursts) + _MODEL_ERROR * seen * power(stage.gain)[path]
        trial = Model((*model.stages[:-1], _toggled(stage, path))).fitted(6, 0.1)
        if trial.cost < model.cost + (worth if stage.loose[path] else -worth):
            model = trial.retuned()
    return model


def _toggled(stage: RatioStage, path: int) -> RatioStage:
    gain, phase_rad, loose = stage.gain.copy(), stage.phase_rad.copy(), stage.loose.copy()
    gain[path] *= np.exp(1j * phase_rad[:, path]).mean()
    phase_rad[:, path], loose[path] = 0, not loose[path]
    return replace(stage, gain=gain, phase_rad=phase_rad, loose=loose)
