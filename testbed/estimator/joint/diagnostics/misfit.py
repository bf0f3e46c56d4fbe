"""How much of the signal the paths leave unexplained, and of what kind it is."""

from dataclasses import dataclass, replace

import numpy as np

from isac.testbed.dsp.base import Complex, energy, power
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.sampling import FEWEST_FOR_PROFILE
from isac.testbed.estimator.model.stage import StageModel


@dataclass(frozen=True)
class Misfit:
    """What the paths leave unexplained.

    Attributes:
        ratio: the residual's power over the noise's; None if the noise could not be measured.
        share: what the residual has over the noise, as a share of the signal.
        at_anchor: the part of ``share`` at the anchor's own delay, where array errors lie.
        crowded: the static paths are many, and stand for many more, as in a room.
    """

    ratio: float | None
    share: float
    at_anchor: float
    crowded: bool = False

    @property
    def like_array_error(self) -> bool:
        return self.at_anchor > max(TOLERANCES.array_misfit_share, self.share / 2)

    @property
    def severe(self) -> bool:
        uncalibrated = self.like_array_error and not self.crowded
        return uncalibrated or self.share > TOLERANCES.dense_misfit_share


def misfit(model: Model) -> Misfit:
    """The misfit of the stage that the paths explain worst."""
    worst = max(map(_of_stage, model.stages), key=lambda each: (each.share, each.ratio or 0))
    dense = model.has_background or worst.share > 0 or len(model) >= LIMITS.most_static
    return replace(worst, crowded=dense and int(np.sum(~model.moving)) > 3)


def floor_rise(stage: StageModel) -> float:
    """The floor of the delay profile, which the SNR refers to, over what varies in the residual.

    Limbs lie in a few delays and are no noise. A chain's static ripple fills all, and counts.
    """
    left, varying = stage.unexplained, stage.varying
    if not stage.has_background or left.shape[2] < FEWEST_FOR_PROFILE or not varying.any():
        return 1.0
    return _floor(stage, left) / float(power(varying).mean())


def _floor(stage: StageModel, values: Complex) -> float:
    """Noise is flat over delay, and what a model misses is not: the median delay is noise."""
    values = values.reshape(-1, values.shape[-1])
    taper = np.hanning(values.shape[1] + 2)[1:-1]
    spectrum = stage.geometry.band.spectrum((values * taper).T, oversampling=1)
    median = np.median(power(spectrum).mean(axis=1))
    return float(median / np.sum(taper**2) / (1 - 1 / (3 * len(values)))) + 1e-300


def _of_stage(stage: StageModel) -> Misfit:
    left, varying = (part.reshape(-1, part.shape[2]) for part in (stage.unexplained, stage.varying))
    rows, subcarriers = left.shape
    hidden, signal = stage.element_variance, stage.signal * stage.noise + 1e-300
    if subcarriers >= FEWEST_FOR_PROFILE and varying.any():
        noise = _floor(stage, varying)
    elif stage.has_background:
        noise = power(varying).mean()
    else:
        return Misfit(None, hidden, hidden)
    noise = max(noise, 1e-30 * signal)
    excess = max(energy(left) - noise * (left.size + 6 * np.sqrt(left.size)), 0)
    at_anchor = energy(left.sum(axis=1)) / subcarriers - noise * (rows + 6 * np.sqrt(rows))
    ratio = (energy(left) + hidden * signal) / (noise * left.size)
    return Misfit(float(ratio), excess / signal + hidden, max(at_anchor, 0) / signal + hidden)
