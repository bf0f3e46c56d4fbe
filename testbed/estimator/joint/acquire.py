"""The first path of each stage, found before the clocks are known, or None if there is no signal.

Aligning frames makes a path out of pure noise, so each stage is tested for a signal first.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import betainc, gammainccinv

from isac.testbed.estimator.base import Complex, Real
from isac.testbed.estimator.joint.axes import tones
from isac.testbed.estimator.joint.clocks import Clocks, Sweeps, strongest_delay
from isac.testbed.estimator.joint.ratio import Ratios, RatioStage
from isac.testbed.estimator.joint.search import summits
from isac.testbed.estimator.joint.stage import FALSE_ALARM, energy, power
from isac.testbed.estimator.joint.sweep import SweepStage

_STARTS = 3
_BY_CHANCE = 3.0
_FEWEST_TO_AVERAGE = 8
_FEWEST_FOR_DELAY = 8
_TRIES_PER_SUBCARRIER = 3


def acquire_sweeps(data: Sweeps, offsets_hz: Real) -> SweepStage | None:
    """The strongest direction and the best of these carrier offsets, then each frame's clock."""
    if not data.symbols.any() or not data.layout.beams.any():
        return None
    sine, offset_hz, tries = _direction_and_offset(data, offsets_hz)
    layout = data.layout
    rows = layout.respond(layout.aperture.vectors(np.array([sine])))[..., 0]
    rows = rows * tones(np.array(offset_hz), data.slot_s).repeat(2, axis=1)
    norm = np.sqrt(np.maximum(power(rows).sum(axis=1), 1e-300))
    beamed = ((rows.conj() / norm[:, None])[:, None] @ data.symbols)[:, 0]
    delay_s, peak = strongest_delay(beamed, layout.band)
    if not _holds_a_path(data, beamed, peak, tries):
        return None

    gain = peak / (norm * beamed.shape[1])
    scale = np.sqrt(power(gain).mean())
    jumps_rad = np.zeros((len(gain), data.slot_s.shape[1] - 1))
    clocks = Clocks(gain, delay_s, jumps_rad, offset_hz=offset_hz)
    position = np.array([[sine, 0.0, 0.0]])
    return SweepStage(data, position, np.ones(1, complex), clocks, scale**2).retuned()


def acquire_ratios(data: Ratios) -> Iterator[RatioStage]:
    """The few directions that best explain the ratio alone, the best first."""
    layout = data.layout
    labels, first = layout.repeats, np.unique(layout.repeats, return_index=True)[1]
    summed = np.zeros((len(first), 3), dtype=complex)
    np.add.at(summed, labels, data.scatter.sum(axis=2).T)
    r00, r11, r01 = summed.T[..., None]
    sine = layout.aperture.finer(8)
    h0, h1 = (layout.beams[first] @ layout.aperture.vectors(sine)).swapaxes(0, 1)
    along = (r00 * power(h0) + r11 * power(h1) + 2 * h0.conj() * r01 * h1).real
    explained = np.sum(along / np.maximum(power(h0) + power(h1), 1e-300), axis=0)
    for best in summits(explained[:, None], _STARTS)[0]:
        yield RatioStage.of_anchor(data, np.array([[sine[best], 0.0, 0.0]]))


def slots_look_unrelated(data: Sweeps) -> bool:
    """Whether the correlations between slots average to nothing over the frames.

    They do if the sweep is incoherent, but also if each path lights one slot only.
    """
    frames, slots = data.slot_s.shape
    if frames < _FEWEST_TO_AVERAGE or slots < 2 or data.layout.repeats.any():
        return False
    between = ~np.eye(slots, dtype=bool).repeat(2, axis=0).repeat(2, axis=1)
    correlation = (data.symbols @ data.symbols.conj().swapaxes(1, 2))[:, between]
    return energy(correlation.sum(axis=0)) < _BY_CHANCE * energy(correlation)


def _direction_and_offset(data: Sweeps, offset_hz: Real) -> tuple[float, float, int]:
    """From the covariance over subcarriers, which the frames' phases and timing do not touch."""
    layout, rows_per_frame = data.layout, data.symbols.shape[1]
    sine = layout.aperture.finer(2)
    vectors = layout.aperture.vectors(sine)
    spectrum, seen = np.zeros((len(sine), len(offset_hz))), np.full(len(sine), 1e-300)
    for label in range(layout.repeats.max() + 1):
        alike = np.flatnonzero(layout.repeats == label)
        symbols = data.symbols[alike].swapaxes(0, 1).reshape(rows_per_frame, -1)
        covariance = symbols @ symbols.conj().T
        covariance -= np.trace(covariance) / rows_per_frame * np.eye(rows_per_frame)
        rows = layout.beams[alike[0]] @ vectors
        turned = rows[..., None] * tones(offset_hz, data.slot_s[alike[0]].repeat(2))[:, None]
        pulled = (covariance @ turned.reshape(rows_per_frame, -1)).reshape(turned.shape)
        spectrum += np.einsum("rgo,rgo->go", turned.conj(), pulled).real
        seen += len(alike) * power(rows).sum(axis=0)
    spectrum /= (seen + 1e-3 * seen.max())[:, None]
    direction, offset = np.unravel_index(spectrum.argmax(), spectrum.shape)
    return float(sine[direction]), float(offset_hz[offset]), spectrum.size


def _holds_a_path(data: Sweeps, beamed: Complex, peak: Complex, tries: int) -> bool:
    """Whether the beam's output peaks in delay, frame after frame, more than noise would."""
    frames, subcarriers = beamed.shape
    if subcarriers < _FEWEST_FOR_DELAY:
        rest = data.symbols.size - beamed.size
        chance = betainc(rest, beamed.size, 1 - min(energy(beamed) / energy(data.symbols), 1))
        return bool(chance < FALSE_ALARM / tries)
    share = power(peak) / np.maximum(subcarriers * power(beamed).sum(axis=1), 1e-300)
    once = np.clip(1 - share, 1e-12, 1 - 1e-12) ** (subcarriers - 1)
    chance = -np.expm1(_TRIES_PER_SUBCARRIER * subcarriers * np.log1p(-once))
    return bool(-np.log(chance + 1e-300).sum() > gammainccinv(frames, FALSE_ALARM / tries))
