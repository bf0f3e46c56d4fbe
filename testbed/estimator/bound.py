"""The Cramér-Rao bound: the least error that any unbiased estimator can have on these frames."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from isac.testbed.dsp.base import LIGHT_M_S, FramesError, Real
from isac.testbed.dsp.frames import Frames
from isac.testbed.estimator.model import noise, prepare
from isac.testbed.estimator.model.aperture import Aperture, angle_deg
from isac.testbed.estimator.model.c_frames import CFrameModel
from isac.testbed.estimator.model.clocks import Clocks
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE, SINE, Paths, positions
from isac.testbed.estimator.model.ratio import CFrames
from isac.testbed.estimator.model.s_frames import SFrameModel
from isac.testbed.estimator.model.sampling import SampleAxis
from isac.testbed.estimator.result import PathEstimate

_GOLDEN_DEG = 137.5  # Multiples of it spread evenly round the circle.


def cramer_rao_bound(
    frames: Frames, paths: Sequence[PathEstimate], snr_db: float, phase_deg: ArrayLike | None = None
) -> tuple[PathEstimate, ...]:
    """``paths`` with the least standard deviations that a measurement like ``frames`` allows.

    The nuisance parameters are each S-frame's gain, phase and timing, the carrier offset and clock
    drift, every data symbol, each path's gain in each stage, and a mover's phase in each burst.

    Args:
        frames: the plan. Only the symbols' shapes are used, so they may be zeros.
        paths: the LoS first, each with its angle. Doppler, delay and power default to zero.
            A path with a Doppler rate has that as one more unknown.
        snr_db: the LoS's, at one element on one subcarrier.
        phase_deg: each path's, at the carrier, at position zero and at time zero. It matters only
            where paths overlap; by default the phases are spread out.
    """
    manifold = frames.manifold
    if manifold is None or np.ptp(manifold.element_m) == 0:
        raise FramesError("element_m: missing; the bound needs the array's geometry")
    if frames.c_symbols is not None and frames.c_weights is None:
        raise FramesError("c_weights: missing; the bound needs the C-frames' beams")
    truth = _truth(frames, manifold.element_m, paths, phase_deg)
    if not np.isfinite(snr_db):
        raise ValueError(f"snr_db must be finite, not {snr_db}")

    aperture, variance = Aperture(manifold), 10 ** (-snr_db / 10)
    stages = [build(frames, aperture, truth, variance) for build in (_s_frames, _c_frames)]
    model = Model(tuple(stage for stage in stages if stage))
    known = np.isfinite(model.cell)
    return tuple(
        replace(
            path,
            aoa_std_deg=angle_deg(at[SINE], least[SINE])[1],
            doppler_std_hz=float(least[DOPPLER]) if known[DOPPLER] else None,
            delay_std_s=float(least[DELAY]) if known[DELAY] else None,
            doppler_rate_std_hz_s=float(least[RATE]) if at[RATE] and known[RATE] else None,
        )
        for path, at, least in zip(paths, model.position, model.std(), strict=True)
    )


def _truth(
    frames: Frames, element_m: Real, paths: Sequence[PathEstimate], phase_deg: ArrayLike | None
) -> Paths:
    """Positions and gains relative to the LoS, at the centres of the array and of the band."""
    rows = [(p.aoa_deg, p.doppler_hz or 0, p.delay_s or 0, p.power_db or 0) for p in paths]
    table = np.array(rows, dtype=float).reshape(-1, 4)
    phase = np.arange(len(table)) * _GOLDEN_DEG if phase_deg is None else np.ravel(phase_deg)
    if len(table) == 0 or not np.isfinite(table).all() or phase.shape != (len(table),):
        raise ValueError("give at least the LoS, and a finite angle and one phase for each path")
    table[:, 1:] -= table[0, 1:]
    position = positions(np.sin(np.radians(table[:, 0])), table[:, 1], table[:, 2])
    position[1:, RATE] = [path.doppler_rate_hz_s or 0 for path in paths[1:]]
    turns = position[:, SINE] * element_m.mean() * frames.carrier_hz / LIGHT_M_S
    turns += position[:, DELAY] * frames.subcarrier_hz.mean()
    gain = 10 ** (table[:, 3] / 20) * np.exp(1j * np.radians(phase) - 2j * np.pi * turns)
    return Paths.of(position, gain / gain[0])


def _s_frames(
    frames: Frames, aperture: Aperture, paths: Paths, variance: float
) -> SFrameModel | None:
    data = prepare.s_frames_of(frames, aperture)
    if data is None:
        return None
    if frames.c_symbols is not None:
        data = replace(data, geometry=data.geometry.moved(prepare.stage_centres_s(frames)[0]))
    count, slots = data.slot_s.shape
    clocks = Clocks(np.ones(count, complex), np.zeros(count), np.zeros((count, slots - 1)))
    turn = np.exp(2j * np.pi * paths.position[:, DOPPLER] * frames.arrays()["s_time_s"].mean())
    paths = replace(paths, gain=paths.gain * turn)
    return SFrameModel(data=data, paths=paths, clocks=clocks, noise=variance)


def _c_frames(
    frames: Frames, aperture: Aperture, paths: Paths, variance: float
) -> CFrameModel | None:
    if frames.c_symbols is None or frames.c_weights is None or frames.c_time_s is None:
        return None
    order, starts = prepare.bursts_of(frames.c_time_s, frames.c_burst)
    time_s, weights = frames.c_time_s[order], frames.c_weights[order]
    time = SampleAxis.of(time_s, starts)
    beams = noise.whitener(noise.shared_covariance(weights)) @ weights.conj()
    geometry = Geometry(aperture, prepare.band_of(frames)[0], time, beams)
    geometry = geometry.moved(prepare.stage_centres_s(frames)[1])
    symbols, doppler_hz = frames.c_symbols.shape[1], paths.position[:, DOPPLER]

    phase_rad = 2 * np.pi * np.outer((time_s - time.offset)[starts], doppler_hz)
    paths = replace(paths, free_phase=(doppler_hz != 0) & (len(starts) > 1), phase_rad=phase_rad)
    silent = CFrames.of(geometry, np.zeros((3, 1, 1), complex), symbols)
    stage = CFrameModel(data=silent, paths=paths, noise=variance)
    h0, h1 = stage.channel.astype(complex)
    noiseless = symbols * np.array([h0 * h0.conj(), h1 * h1.conj(), h0 * h1.conj()])
    return replace(stage, data=CFrames.of(geometry, noiseless, symbols))
