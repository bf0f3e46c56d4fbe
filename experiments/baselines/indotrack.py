"""After IndoTrack (Li and others, 2017). Its places need two receivers; one gives what is here."""

import numpy as np

from experiments.baselines.matching import match, smooth
from experiments.baselines.packets import WINDOW_S, Echo, Packets, SearchGrid, conjugate_product
from experiments.baselines.spectra import covariance, leading, smoothed
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.estimator.ab2fm.subspace import highest_peaks
from isac.testbed.tracking import Track, Update

_OVERSAMPLING = 8
# A person comes with images in the walls, and a trunk with limbs.
_ANGLES_EACH, _DOPPLERS = 2, 3
# Smoothing over half a step takes out the trunk's bob.
_SMOOTH_S = 0.2


def indotrack(packets: Packets, people: int, window_s: float = WINDOW_S) -> list[Update]:
    """Each person's angle and Doppler, by MUSIC on the conjugate product."""
    axes = packets.axes(window_s, _OVERSAMPLING)
    windows = list(conjugate_product(packets).windows(window_s))
    echoes = [_echoes(window.csi, _ANGLES_EACH * people, *axes) for window in windows]
    smoothed_people = [
        [smooth(person[:, column], _SMOOTH_S / window_s) for column in (0, 2)]
        for person in match(echoes, people, packets)
    ]
    return [
        Update(
            window.middle_s,
            tracks=tuple(
                Track(number, aoa_deg=_degrees(sine[index]), doppler_hz=float(doppler_hz[index]))
                for number, (sine, doppler_hz) in enumerate(smoothed_people, 1)
            ),
        )
        for index, window in enumerate(windows)
    ]


def _degrees(sine: float) -> float:
    return float(np.degrees(np.arcsin(np.clip(sine, -1, 1))))


def _echoes(
    product: Complex, count: int, dopplers: SearchGrid, sines: SearchGrid, delays: SearchGrid
) -> list[Echo]:
    """The snapshots are the delays that a room can have, which hold less noise than subcarriers."""
    taps = product @ delays.waves[::_OVERSAMPLING].conj().T
    length, antennas, _ = taps.shape
    echoes = []
    for sine in _music(covariance(taps.swapaxes(1, 2)), sines, min(count, antennas - 1)):
        series = (sines.waves[sines.nearest(sine)].conj() @ taps).T
        for doppler_hz in _music(smoothed(covariance(series), length // 2), dopplers, _DOPPLERS):
            tone = dopplers.waves[dopplers.nearest(doppler_hz)]
            echoes.append(Echo(sine, 0.0, doppler_hz, np.sum(abs(series @ tone.conj()) ** 2)))
    return echoes


def _music(matrix: Complex, axis: SearchGrid, count: int) -> Real:
    subspace = leading(matrix, count).astype(np.complex64)
    fit = np.sum(abs(axis.waves[:, : len(matrix)] @ subspace.conj().T) ** 2, axis=1)
    return highest_peaks(axis.grid, fit, count)
