"""The paper's Algorithm 2 as printed, and the 2-D MUSIC that it replaces: yardsticks of speed.

Only the misprints are fixed. Both take the benchmark's frames (whole sweeps of a fully connected
array, evenly spaced) and the paths' angles, LoS first. Both return each other path's Doppler in
hertz and delay in seconds, ``(L - 1, 2)``.
"""

import numpy as np
from scipy.sparse.linalg import eigsh

from experiments.simulation import steering
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.estimator import Frames


def algorithm_2(frames: Frames, aoa_deg: Real, grid: int = 1024) -> Real:
    """``L (L - 1)`` zero-padded FFTs of ``grid`` × ``grid`` points."""
    covariance, responses = _covariance(frames, aoa_deg)
    _, subspace = eigsh(covariance, k=len(aoa_deg), v0=covariance[0].conj())
    peaks = []
    for response in responses:
        fit = np.zeros((grid, grid))
        for vector in subspace.T:
            matrix = response.conj()[:, None] * vector.reshape(len(response), -1)
            fit += abs(np.fft.fft2(matrix, (grid, grid))) ** 2
        doppler, delay = np.unravel_index(np.argmax(1 / (len(covariance) - fit)), fit.shape)
        peaks.append((doppler / grid, -delay / grid))
    return _in_units(frames, np.array(peaks))


def textbook_music(frames: Frames, aoa_deg: Real, grid: int = 1024) -> Real:
    """Every grid point's basis vector, projected on the whole noise subspace."""
    covariance, responses = _covariance(frames, aoa_deg)
    noise_space = np.linalg.eigh(covariance)[1][:, : -len(aoa_deg)]
    beams = responses.shape[1]
    cycles = np.arange(grid) / grid
    in_time = np.exp(2j * np.pi * np.outer(cycles, np.arange(beams)))
    in_band = np.exp(-2j * np.pi * np.outer(cycles, np.arange(len(covariance) // beams)))
    peaks = []
    for response in responses:
        rows = (np.kron(response * turn, in_band).conj() @ noise_space for turn in in_time)
        share = np.array([np.linalg.norm(row, axis=1) for row in rows])
        peaks.append(np.array(np.unravel_index(np.argmin(share), share.shape)) / grid)
    return _in_units(frames, np.array(peaks))


def _covariance(frames: Frames, aoa_deg: Real) -> tuple[Complex, Complex]:
    """The smoothed covariance of the frame-averaged ratio, and ``W^H a`` for all but the LoS."""
    assert frames.c_symbols is not None
    assert frames.c_weights is not None
    beams, half = frames.c_weights.shape[-1], len(frames.subcarrier_hz) // 2
    ratio = np.mean(frames.c_symbols[:, :, 1] / frames.c_symbols[:, :, 0], axis=1, dtype=complex)
    sweeps = ratio.reshape(-1, beams, ratio.shape[-1])
    snapshots = np.array([s[:, k : k + half].ravel() for s in sweeps for k in range(half + 1)])
    responses = steering(aoa_deg[1:], beams) @ frames.c_weights[:beams, 1].conj().T
    return snapshots.T @ snapshots.conj() / len(snapshots), responses


def _in_units(frames: Frames, cycles: Real) -> Real:
    assert frames.c_time_s is not None
    steps = np.diff(frames.c_time_s)[0], np.diff(frames.subcarrier_hz)[0]
    return np.asarray(((cycles + np.array([0.5, 0])) % 1 - [0.5, 0]) / steps)
