"""After JUMP (Pegoraro and others, 2024): synchronise, and then work as a radar does."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from isac.testbed.baselines.geometry import Geometry
from isac.testbed.baselines.jump_tracks import follow
from isac.testbed.baselines.packets import WINDOW_S, Echo, Packets, SearchGrid
from isac.testbed.baselines.spectra import strongest_beam
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.dsp.peaks import parabolic_offset
from isac.testbed.tracking import Track, Update

_LAGS_A_TAP = 8
_COARSE, _FINE = 2, (8, 128, 128)
_ECHOES_EACH = 3
# Over the mean noise in a cell. Noise alone passes it in about one window of a hundred.
_THRESHOLD = 15.0


def jump(
    packets: Packets, people: int, geometry: Geometry | None = None, window_s: float = WINDOW_S
) -> list[Update]:
    """Tracks of the echoes' positions, each with the peak of its micro-Doppler spectrum.

    Without ``geometry`` there is no tracking, and an update holds its strongest echoes' Dopplers.
    """
    coarse = packets.axes(window_s, _COARSE)
    fine = [packets.axes(window_s, each)[index] for index, each in enumerate(_FINE)]
    scans = [
        (window.middle_s, _detect(window.csi, _ECHOES_EACH * people, coarse, fine))
        for window in synchronise(packets).without_static().windows(window_s)
    ]
    if geometry:
        return list(follow(scans, people, geometry, packets.cell))
    return [Update(time_s, tracks=tuple(_unplaced(echoes[:people]))) for time_s, echoes in scans]


def _unplaced(echoes: Sequence[Echo]) -> list[Track]:
    return [Track(number, doppler_hz=echo.doppler_hz) for number, echo in enumerate(echoes, 1)]


def synchronise(packets: Packets) -> Packets:
    """The channel as if the clocks were shared, with the LoS at zero delay and unit gain.

    Timing comes from the correlation of impulse responses. Each is compared with the first and
    then with the mean of all, not with the one before it, so that errors do not add up. Phase
    comes from the strongest static path.
    """
    offset_hz = packets.subcarrier_hz
    beam = strongest_beam(packets.csi).conj().astype(np.complex64) @ packets.csi
    reference = beam[0]
    for _ in range(2):
        shifts = advance(beam * reference.conj(), offset_hz)
        turns = np.sign(np.sum(beam * shifts * reference.conj(), axis=1, keepdims=True))
        reference = np.mean(beam * shifts * turns.conj(), axis=0)
    shifts *= advance(reference[None], offset_hz)
    static_path = np.mean(beam * shifts, axis=1, keepdims=True) / packets.csi.shape[1] ** 0.5
    return replace(packets, csi=packets.csi * (shifts / static_path)[:, None])


def advance(spectra: Complex, offset_hz: Real) -> Complex:
    """The phase slopes, ``(P, K)``, that bring each spectrum's strongest tap to zero delay."""
    period_s = 1 / np.diff(offset_hz).min()
    count = round(_LAGS_A_TAP * period_s * np.ptp(offset_hz))
    lags_s = np.linspace(0, period_s, count, endpoint=False)
    response = abs(spectra @ np.exp(2j * np.pi * np.outer(offset_hz, lags_s)).astype(np.complex64))
    peak, rows = response.argmax(axis=1), np.arange(len(spectra))
    between = parabolic_offset(*(response[rows, (peak + step) % count] for step in (-1, 0, 1)))
    delay_s = (peak + between) * lags_s[1]
    return np.asarray(np.exp(2j * np.pi * np.outer(delay_s, offset_hz)), dtype=np.complex64)


def _detect(
    window: Complex, most: int, coarse: Sequence[SearchGrid], fine: Sequence[SearchGrid]
) -> list[Echo]:
    """The peaks over beams and taps, strongest first. Each is taken out before the next.

    A peak must stand out of the noise in one Doppler cell, which finds weaker people than the
    window's mean power does.
    """
    dopplers, sines, delays = fine
    residual, echoes = window.copy(), []
    for _ in range(most):
        cube = coarse[1].waves.conj() @ (residual @ coarse[2].waves.conj().T)
        power = abs(np.tensordot(coarse[0].waves.conj(), cube, 1)) ** 2
        doppler, beam, _ = np.unravel_index(power.argmax(), power.shape)
        if power.max() < _THRESHOLD * np.median(power[::_COARSE, ::_COARSE]) / np.log(2):
            break
        plane = np.tensordot(coarse[0].waves[doppler].conj(), residual, 1)
        across = coarse[1].waves[beam]
        for _ in range(2):
            delay = abs(delays.waves @ (across @ plane.conj())).argmax()
            sine = abs(sines.waves @ (plane.conj() @ delays.waves[delay])).argmax()
            across = sines.waves[sine]
        shape = np.outer(across, delays.waves[delay])
        series = np.tensordot(residual, shape.conj(), 2)
        residual -= series[:, None, None] * shape
        spectrum = abs(dopplers.waves @ series.conj()) ** 2
        doppler_hz = float(dopplers.grid[spectrum.argmax()])
        power = spectrum.max() / window.size
        echoes.append(Echo(sines.grid[sine], delays.grid[delay], doppler_hz, power))
    return echoes
