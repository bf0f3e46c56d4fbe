"""When an estimate should not be trusted, and what to tell its reader."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from isac.testbed.estimator.base import Integer
from isac.testbed.estimator.joint import search
from isac.testbed.estimator.joint.aliases import rival_doppler_hz
from isac.testbed.estimator.joint.axes import SINE
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.pursuit import MOST_FOUND
from isac.testbed.estimator.joint.ratio import RatioStage
from isac.testbed.estimator.joint.relations import Relations
from isac.testbed.estimator.joint.stage import Stage, power
from isac.testbed.estimator.joint.sweep import SweepStage
from isac.testbed.estimator.result import PathEstimate

INCOHERENT = (
    "incoherent sweep: the phase jumps between an S-frame's slots, so its angles are rough; "
    "switch beams faster, or measure in dwells"
)

_INCOHERENT_RAD = 0.5
_TOLERATED = 10**-2.3  # The share of the signal that a calibrated bench may leave unexplained.
_DOMINANCE = 10**-0.2
_FEWEST_SUBCARRIERS = 8


@dataclass(frozen=True)
class Misfit:
    """Residual power over noise power, and the share of the signal that the excess is."""

    ratio: float
    share: float

    @property
    def severe(self) -> bool:
        return self.share > _TOLERATED


def misfit(model: Model, hidden: float) -> Misfit:
    """The worst stage's. ``hidden`` is the share of the signal in paths that are not reported."""
    last = model.stages[-1]
    if isinstance(last, RatioStage) and last.errors is not None:
        hidden += float(np.var(1 + last.errors) / power(1 + last.errors).mean())
    found = [stage_misfit(stage, hidden) for stage in model.stages]
    return Misfit(max(m.ratio for m in found), max(m.share for m in found))


def stage_misfit(stage: Stage, hidden: float = 0.0) -> Misfit:
    """Noise is flat over delay, and what a model misses is not: the median delay is noise."""
    residual, band = stage.white_residual, stage.layout.band
    rows, subcarriers = residual.shape
    ratio = 1.0
    if subcarriers >= _FEWEST_SUBCARRIERS and residual.any():
        taper = np.hanning(subcarriers + 2)[1:-1]
        profile = power(band.spectrum((residual * taper).T, oversampling=1)).mean(axis=1)
        floor = np.median(profile) / np.sum(taper**2) / (1 - 1 / (3 * rows))
        ratio = float(power(residual).mean() / floor)
    signal = stage.signal / residual.size
    excess = max(1 - (1 + 6 / np.sqrt(residual.size)) / ratio, 0)
    return Misfit(ratio * (1 + hidden * signal), excess / max(signal, 1e-300) + hidden)


def array_error(model: Model) -> float:
    """The variance of the elements' gain errors, from what the anchor leaves at other angles."""
    residual = model.stages[0].residual
    sine = residual.layout.aperture.grid
    score = search.score([residual], np.c_[sine, np.zeros((len(sine), 2))], joined=True)
    elements = len(residual.layout.aperture.cycles)
    if score.mean() < 1 + 5 / np.sqrt(elements):
        return 0.0
    return float((score.mean() - 1) * elements / search.isotropic_energy(residual))


def incoherent(stage: Stage) -> bool:
    return isinstance(stage, SweepStage) and stage.clocks.walk_rad2 > _INCOHERENT_RAD**2


def warnings(
    related: Relations, order: Integer, fit: Misfit, paths: Sequence[PathEstimate]
) -> Iterator[str]:
    """``order`` says which of the model's paths each of ``paths`` is."""
    model = related.model
    if fit.severe:
        yield (
            f"misfit: the model does not fit; the paths leave {100 * min(fit.share, 1):.1f} % of "
            "the signal unexplained. Calibrate the array, and check the weights and element_m"
        )
    if len(model) >= MOST_FOUND and not fit.severe:
        yield f"many paths: the search stops at {MOST_FOUND}, so weaker ones may be missing"
    if related.power[order[1:]].max(initial=0) > _DOMINANCE * related.power[order[0]]:
        yield (
            "no path dominates: another is within 2 dB of the one taken as the LoS, to which "
            "all Dopplers and delays are relative"
        )
    pairs = np.argwhere(np.triu(related.unresolved[np.ix_(order, order)])) + 1
    if len(pairs):
        names = ", ".join(f"{first} and {second}" for first, second in pairs)
        yield f"unresolved: paths {names} lie within half a resolution cell of each other"
    for number, path in enumerate(order):
        if paths[number].kind == "moving" and (rival_hz := rival_doppler_hz(model, path)):
            yield (
                f"ambiguous: path {number + 1} fits as well {rival_hz:.0f} Hz away, because few "
                "beams see it; add S-frames, or scan in a shuffled order"
            )
    period = model.periods[SINE]
    if period and any(abs(np.sin(np.radians(p.aoa_deg or 0))) > period - 0.98 for p in paths):
        yield "grating lobes: the elements are over half a wavelength apart, so angles repeat"
