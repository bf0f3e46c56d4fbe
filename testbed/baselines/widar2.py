"""After Widar2.0 (Qian and others, 2018): a position from one link's angle, delay and Doppler."""

from collections.abc import Sequence

import numpy as np

from isac.testbed.baselines.geometry import Geometry
from isac.testbed.baselines.matching import match, smooth
from isac.testbed.baselines.packets import (
    WINDOW_S,
    Echo,
    Packets,
    SearchGrid,
    conjugate_product,
)
from isac.testbed.dsp.base import LIGHT_M_S, Complex, Real
from isac.testbed.tracking import Track, Update

_PATHS_EACH = 5
_COARSE, _FINE = 2, (8, 128, 128)
_MOST_ROUNDS = 3
# Doppler carries the range for this long, so delay need only give its mean.
_RANGE_S = 1.0
_SMOOTH_S = 0.2


def widar2(
    packets: Packets, people: int, geometry: Geometry | None = None, window_s: float = WINDOW_S
) -> list[Update]:
    """SAGE in each window, paths matched between windows, and range smoothed with Doppler.

    Without ``geometry`` there are no positions.
    """
    coarse = packets.axes(window_s, _COARSE)
    fine = [packets.axes(window_s, each)[index] for index, each in enumerate(_FINE)]
    windows = list(conjugate_product(packets).windows(window_s))
    echoes = [sage(window.csi, _PATHS_EACH * people, coarse, fine) for window in windows]
    if geometry:
        echoes = [[one for echo in each if (one := echo.as_person(geometry))] for each in echoes]
    time_s = np.array([window.middle_s for window in windows])
    tracks = [
        _tracks(number, person, time_s, packets.wavelength_m, geometry)
        for number, person in enumerate(match(echoes, people, packets), 1)
    ]
    return [
        Update(float(middle_s), tracks=tuple(each[index] for each in tracks))
        for index, middle_s in enumerate(time_s)
    ]


def sage(
    window: Complex, count: int, coarse: Sequence[SearchGrid], fine: Sequence[SearchGrid]
) -> list[Echo]:
    """The likeliest ``count`` paths. Each in turn is fitted to what the others leave.

    A path starts at the peak of what is left on the coarse grids, which spares it a local maximum.
    """
    residual = window.copy()
    paths = []
    for _ in range(count):
        cube = coarse[1].waves.conj() @ (residual @ coarse[2].waves.conj().T)
        cube = np.tensordot(coarse[0].waves.conj(), cube, 1)
        peak = np.unravel_index(abs(cube).argmax(), cube.shape)
        start = [to.nearest(of.grid[at]) for of, at, to in zip(coarse, peak, fine, strict=True)]
        paths.append(_maximise(residual, start, fine))
        residual -= _signal(*paths[-1], fine)
    for _ in range(_MOST_ROUNDS):
        before = [cell for cell, _ in paths]
        for index, (cell, gain) in enumerate(paths):
            residual += _signal(cell, gain, fine)
            paths[index] = _maximise(residual, cell, fine)
            residual -= _signal(*paths[index], fine)
        if before == [cell for cell, _ in paths]:
            break
    dopplers, sines, delays = (axis.grid.tolist() for axis in fine)
    return [
        Echo(sines[sine], delays[delay], dopplers[doppler], abs(gain) ** 2 / window.size)
        for (doppler, sine, delay), gain in paths
    ]


def _maximise(
    signal: Complex, cell: list[int], axes: Sequence[SearchGrid]
) -> tuple[list[int], complex]:
    """Delay, angle and Doppler, one after another, and then the gain."""
    dopplers, sines, delays = (axis.waves for axis in axes)
    doppler, sine, delay = cell
    plane = np.tensordot(dopplers[doppler], signal.conj(), 1)
    delay = int(abs(delays @ (sines[sine] @ plane)).argmax())
    sine = int(abs(sines @ (plane @ delays[delay])).argmax())
    fit = dopplers @ (signal @ delays[delay].conj() @ sines[sine].conj()).conj()
    doppler = int(abs(fit).argmax())
    return [doppler, sine, delay], complex(fit[doppler].conj())


def _signal(cell: list[int], gain: complex, axes: Sequence[SearchGrid]) -> Complex:
    in_time, across, in_band = (axis.waves[at] for axis, at in zip(axes, cell, strict=True))
    return np.asarray((gain * in_time)[:, None, None] * np.outer(across, in_band))


def _tracks(
    number: int, echoes: Real, time_s: Real, wavelength_m: float, geometry: Geometry | None
) -> list[Track]:
    step_s = np.diff(time_s)
    sine, doppler_hz = (smooth(echoes[:, column], _SMOOTH_S / step_s.mean()) for column in (0, 2))
    steps_m = -wavelength_m * step_s * (doppler_hz[1:] + doppler_hz[:-1]) / 2
    path_m = smooth(LIGHT_M_S * echoes[:, 1], _RANGE_S / step_s.mean(), steps_m)
    tracks = []
    for aoa_rad, length_m, hz in zip(np.arcsin(sine.clip(-1, 1)), path_m, doppler_hz, strict=True):
        place = geometry.position(float(aoa_rad), float(length_m)) if geometry else None
        x_m, y_m = (None, None) if place is None else (place.real, place.imag)
        aoa_deg, delay_s = float(np.degrees(aoa_rad)), float(length_m / LIGHT_M_S)
        tracks.append(
            Track(number, x_m, y_m, aoa_deg=aoa_deg, doppler_hz=float(hz), delay_s=delay_s)
        )
    return tracks
