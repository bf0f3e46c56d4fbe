"""The anchor: the first path of a stage, found before the clocks are known.

Aligning frames makes a path out of pure noise, so each stage is tested for a signal first.
"""

import numpy as np
from scipy.special import betainc, gammainccinv

from isac.testbed.dsp.base import Complex, Real, energy, power
from isac.testbed.dsp.peaks import parabolic_offset
from isac.testbed.dsp.phasors import tones
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.c_frames import CFrameModel
from isac.testbed.estimator.model.clocks import Clocks, SFrames
from isac.testbed.estimator.model.parameters import Paths, positions
from isac.testbed.estimator.model.ratio import CFrames
from isac.testbed.estimator.model.s_frames import SFrameModel
from isac.testbed.estimator.model.sampling import FEWEST_FOR_PROFILE, strongest_delay

_TRIES_PER_SUBCARRIER = 3  # A continuous search of delay tries about this many places for each.


def acquire_s_frames(data: SFrames, offsets_hz: Real) -> tuple[SFrameModel, bool]:
    """The strongest path, the best of these carrier offsets and each frame's clock; and whether
    that path stands out of the noise."""
    geometry = data.geometry
    sine, offset_hz, tries = _direction_and_offset(data, offsets_hz)
    static = _strongest_static_path(data, offset_hz)
    sine = static[0] if static else sine
    rows = geometry.respond(geometry.aperture.vectors(np.array([sine])))[..., 0]
    rows = rows * tones(np.array(offset_hz), data.slot_s).repeat(data.chains, axis=1)
    norm = np.sqrt(np.maximum(power(rows).sum(axis=1), 1e-300))
    beamed = ((rows.conj() / norm[:, None])[:, None] @ data.symbols)[:, 0]
    delay_s = static[1] if static else strongest_delay(beamed, geometry.band)[0]
    peak = np.sum(beamed * tones(geometry.band.offset, delay_s), axis=1)

    gain = peak / (norm * beamed.shape[1])
    clocks = Clocks(
        gain,
        delay_s,
        jumps_rad=np.zeros((len(gain), data.slot_s.shape[1] - 1)),
        offset_hz=offset_hz,
        usual_energy=energy(gain) or 1.0,
    )
    paths, noise = Paths.of(positions(np.array([sine]))), float(power(gain).mean()) or 1.0
    stage = SFrameModel(data=data, paths=paths, clocks=clocks, noise=noise)
    return stage.reweighted(), static is not None or _holds_a_path(data, beamed, peak, tries)


def acquire_c_frames(data: CFrames) -> CFrameModel:
    """The direction that best explains the ratio alone."""
    geometry = data.geometry
    y0, y1 = data.principal
    scatter = np.stack([np.vecdot(y0, y0), np.vecdot(y1, y1), np.vecdot(y1, y0)], axis=1)
    summed = np.zeros((len(geometry.at_rest.beams), 3), dtype=complex)
    np.add.at(summed, geometry.labels, scatter)
    r00, r11, r01 = summed.T[..., None]
    sine = geometry.aperture.finer(8)
    h0, h1 = geometry.at_rest.respond(geometry.aperture.vectors(sine)).swapaxes(0, 1)
    along = (r00 * power(h0) + r11 * power(h1) + 2 * h0.conj() * r01 * h1).real
    explained = np.sum(along / np.maximum(power(h0) + power(h1), 1e-300), axis=0)
    return CFrameModel.of(data, positions(sine[[explained.argmax()]]))


def _strongest_static_path(data: SFrames, offset_hz: float) -> tuple[float, Real] | None:
    """Its sine, and its delay in each frame; None unless the frames are plainly alike.

    The front end has put them on one clock, so their mean is searched. In clutter a beam holds
    several paths of about one strength, and frames that each took their strongest would disagree.
    """
    if not data.repeats:
        return None
    band, aperture = data.geometry.band, data.geometry.aperture
    flat = data.symbols.reshape(len(data.symbols), -1)
    norm = np.sqrt(np.vecdot(flat, flat).real, dtype=float) + 1e-30
    median = np.argsort(norm)[len(norm) // 2]
    correlation = flat @ flat[median].conj() / (norm * norm[median])
    least = max(TOLERANCES.static_correlation, TOLERANCES.sigmas / np.sqrt(data.symbols[0].size))
    if np.quantile(abs(correlation), 0.25, method="lower") < least:
        return None
    mean = (correlation.conj().astype(np.complex64) @ flat).reshape(data.symbols.shape[1:])
    sine = aperture.finer(2)
    rows = (data.geometry.beams[0] @ aperture.vectors(sine)).T
    rows = rows * tones(np.array(offset_hz), data.row_s)
    delay_s, peak = strongest_delay(rows.conj() @ mean, band)
    seen = power(rows).sum(axis=1)
    height = np.log(power(peak) / (seen + 1e-3 * seen.max()) + 1e-300)
    best, between = int(height.argmax()), 0.0
    if 0 < best < len(sine) - 1:
        between = float(parabolic_offset(*height[best - 1 : best + 2])) * (sine[1] - sine[0])
    return float(sine[best] + between), np.full(len(flat), delay_s[best])


def _direction_and_offset(data: SFrames, offset_hz: Real) -> tuple[float, float, int]:
    """From the covariance over subcarriers, which the frames' phases and timing do not touch."""
    geometry, rows_per_frame = data.geometry, data.symbols.shape[1]
    sine = geometry.aperture.finer(2)
    vectors = geometry.aperture.vectors(sine)
    spectrum, seen = np.zeros((len(sine), len(offset_hz))), np.full(len(sine), 1e-300)
    for alike in geometry.frames_by_label:
        symbols = data.symbols[alike].swapaxes(0, 1).reshape(rows_per_frame, -1)
        covariance = symbols @ symbols.conj().T
        covariance -= np.trace(covariance) / rows_per_frame * np.eye(rows_per_frame)
        rows = geometry.beams[alike[0]] @ vectors
        row_s = data.slot_s[alike[0]].repeat(data.chains)
        turned = rows[..., None] * tones(offset_hz, row_s)[:, None]
        pulled = (covariance @ turned.reshape(rows_per_frame, -1)).reshape(turned.shape)
        spectrum += np.einsum("rgo,rgo->go", turned.conj(), pulled).real
        seen += len(alike) * power(rows).sum(axis=0)
    spectrum /= (seen + 1e-3 * seen.max())[:, None]
    direction, offset = np.unravel_index(spectrum.argmax(), spectrum.shape)
    return float(sine[direction]), float(offset_hz[offset]), spectrum.size


def _holds_a_path(data: SFrames, beamed: Complex, peak: Complex, tries: int) -> bool:
    """Whether the beam's output peaks in delay, frame after frame, more than noise would."""
    frames, subcarriers = beamed.shape
    false_alarm = TOLERANCES.false_alarm / tries
    if subcarriers < FEWEST_FOR_PROFILE:
        rest = data.symbols.size - beamed.size
        left = 1 - min(energy(beamed) / energy(data.symbols), 1)
        return bool(rest and betainc(rest, beamed.size, left) < false_alarm)
    share = power(peak) / np.maximum(subcarriers * power(beamed).sum(axis=1), 1e-300)
    once = np.clip(1 - share, 1e-12, 1 - 1e-12) ** (subcarriers - 1)
    chance = -np.expm1(_TRIES_PER_SUBCARRIER * subcarriers * np.log1p(-once))
    return bool(-np.log(chance + 1e-300).sum() > gammainccinv(frames, false_alarm))
