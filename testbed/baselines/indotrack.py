"""After IndoTrack (Li and others, 2017). Its positions need two or more receivers."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isac.testbed.baselines.geometry import Geometry, direction
from isac.testbed.baselines.matching import match, smooth
from isac.testbed.baselines.packets import WINDOW_S, Echo, Packets, SearchGrid, conjugate_product
from isac.testbed.baselines.spectra import covariance, leading, smoothed
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.estimator.ab2fm.subspace import highest_peaks
from isac.testbed.tracking import Track, Update

_OVERSAMPLING = 8
# A person comes with images in the walls, and a trunk with limbs.
_ANGLES_EACH, _DOPPLERS = 2, 3
# Smoothing over half a step takes out the trunk's bob.
_SMOOTH_S = 0.2
# Doppler carries the position for this long, so the angles need only give its mean.
_PLACE_S = 2.0
_ROUNDS = 3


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


def located(
    links: Sequence[tuple[list[Update], Geometry, float]], window_s: float = WINDOW_S
) -> list[Update]:
    """One person's position in the room, from each link's updates, geometry and wavelength.

    The angles cross at the position, and the Dopplers give the velocity with which it changes.
    """
    first = links[0][0]
    time_s, geometries = np.array([u.time_s for u in first]), [link[1] for link in links]
    bearings, rates_m_s = [], []
    for updates, geometry, wavelength_m in links:
        rows = np.array([(u.time_s, u.tracks[0].aoa_deg, u.tracks[0].doppler_hz) for u in updates])
        aoa_deg, doppler_hz = (np.interp(time_s, rows[:, 0], rows[:, n]) for n in (1, 2))
        bearings.append([geometry.turn * direction(angle) for angle in np.radians(aoa_deg)])
        rates_m_s.append(-wavelength_m * doppler_hz)
    normals, arrays = 1j * np.transpose(bearings), np.array([g.array for g in geometries])
    crossings = _solved(normals, (normals * arrays.conj()).real)
    one = geometries[0]
    inside = np.array([one.inside_m((at - one.array) / one.turn) > 0 for at in crossings])
    if not inside.any():
        return first
    crossings[~inside] = complex(np.nan, np.nan)
    place = np.full(len(time_s), np.nanmean(crossings))
    for _ in range(_ROUNDS):
        slopes = [
            [g.turn * g.gradient((at - g.array) / g.turn) for g in geometries] for at in place
        ]
        velocity = _solved(np.array(slopes), np.transpose(rates_m_s))
        steps = np.diff(time_s) * (velocity[1:] + velocity[:-1]) / 2
        x_m, y_m = (smooth(f(crossings), _PLACE_S / window_s, f(steps)) for f in (np.real, np.imag))
        place = x_m + 1j * y_m
    return [
        replace(update, tracks=(replace(update.tracks[0], x_m=at.real, y_m=at.imag),))
        for update, at in zip(first, place.tolist(), strict=True)
    ]


def _solved(vectors: Complex, products: Real) -> Complex:
    """In each row, the vector in the plane that best has these dot products with the given ones."""
    matrices = np.stack([vectors.real, vectors.imag], axis=-1)
    return np.asarray((np.linalg.pinv(matrices, rtol=0.1) @ products[..., None])[..., 0] @ [1, 1j])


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
