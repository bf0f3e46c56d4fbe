"""The detector for two beams that never change, or whose geometry is unknown: Doppler alone."""

from collections import deque
from dataclasses import replace

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Complex, Real
from isac.testbed.dsp.peaks import parabolic_offset
from isac.testbed.estimator import Frames
from isac.testbed.tracking.detection.background import DAMAGED, GAIN_STEP_DB, STEP_SPREADS
from isac.testbed.tracking.detection.beam_space import phasors
from isac.testbed.tracking.detection.scan import FASTEST_RATE_M_S, Points, Scan, doppler_axis_hz

# The window is as long as a path takes to change by this many wavelengths at 1 m/s.
_WINDOW_WAVELENGTHS = 6.0
_BACKGROUND_S = 2.0
# A peak must stand this far (12 dB) over the median of the spectrum.
_THRESHOLD = 16.0


class FixedBeamDetector:
    """Follows the strongest mover in the ratio of the chains, which the clocks do not touch."""

    def __init__(self) -> None:
        self._recent: deque[tuple[Real, Complex]] = deque()
        self._reference: int | None = None
        self._background: Complex | None = None

    def scan(self, block: Frames) -> Scan:
        wavelength_m = LIGHT_M_S / block.carrier_hz
        new_s, new = self._ratios(block)
        start_s = min(new_s[-1] - _WINDOW_WAVELENGTHS * wavelength_m, new_s[0])
        self._recent.append((new_s, new))
        while self._recent[0][0][-1] < start_s:
            self._recent.popleft()
        time_s, ratio = (np.concatenate(each) for each in zip(*self._recent, strict=True))
        time_s, ratio = time_s[time_s >= start_s], _without_gain_steps(ratio[time_s >= start_s])

        usual = _median(ratio)
        left = np.sum(np.abs(ratio - usual) ** 2, axis=1)
        kept = left <= 2 * DAMAGED * np.quantile(left, 0.75)
        time_s, ratio = time_s[kept], ratio[kept]
        middle_s, window = float(time_s.mean()), np.hanning(len(time_s) + 2)[1:-1]
        mean = window @ ratio / window.sum()
        alias_m_s = wavelength_m / float(np.median(np.diff(time_s)))
        scan = Scan(middle_s, float(np.ptp(new_s)), wavelength_m, rate_alias_m_s=alias_m_s)

        def power(doppler_hz: Real) -> Real:
            transform = phasors(-2 * np.pi * np.outer(doppler_hz, time_s - middle_s)) * window
            return np.asarray(np.sum(np.abs(transform @ (ratio - mean)) ** 2, axis=1) + 1e-30)

        step_hz = 1 / (4 * float(np.ptp(time_s)))
        reach = int(min(alias_m_s / 2, 2 * FASTEST_RATE_M_S) / wavelength_m / step_hz)
        doppler_hz = step_hz * np.arange(-reach, reach + 1)
        spectrum = power(doppler_hz)
        level = float(np.sum(np.abs(mean) ** 2)) * window.sum() ** 2
        floor = max(float(np.median(spectrum)), 1e-10 * level)
        scan = replace(
            scan,
            spectrum=lambda *_: (
                10 * np.log10(1 + power(doppler_axis_hz(wavelength_m, alias_m_s)) / floor)
            ),
            echo=lambda *_: new.mean(axis=0),
        )
        peak = int(spectrum[1:-1].argmax()) + 1
        if spectrum[peak] < _THRESHOLD * floor:
            return scan
        peak_hz = doppler_hz[peak] + step_hz * parabolic_offset(*spectrum[peak - 1 : peak + 2])
        points = Points(
            np.array([[0.0, 0.0, -wavelength_m * peak_hz]]),
            np.array([[np.inf, np.inf, (wavelength_m * step_hz) ** 2]]),
            np.array([spectrum[peak] / level]),
            np.ones(1, dtype=bool),
        )
        return replace(scan, points=points)

    def _ratios(self, block: Frames) -> tuple[Real, Complex]:
        """Each frame's time, and its other chains over the reference chain."""
        if block.c_symbols is not None:
            symbols, time_s = block.c_symbols, block.c_time_s
        else:
            assert block.s_symbols is not None
            assert block.s_time_s is not None
            symbols, time_s = block.s_symbols[:, :1], block.s_time_s[:, 0]
        assert time_s is not None
        power = np.sum(np.abs(symbols.astype(complex)) ** 2, axis=1)
        if self._reference is None:
            self._reference = int(np.median(power.sum(axis=2), axis=0).argmax())
        reference = symbols[:, :, self._reference, None].astype(complex)
        product = np.sum(np.delete(symbols, self._reference, axis=2) * reference.conj(), axis=1)
        held = power[:, self._reference, None]
        ratio = product / (held + 0.01 * held.mean(axis=2, keepdims=True) + 1e-300)
        return time_s, ratio.reshape(len(ratio), -1)


def _median(ratio: Complex) -> Complex:
    return np.asarray(np.median(ratio.real, axis=0) + 1j * np.median(ratio.imag, axis=0))


def _without_gain_steps(ratio: Complex) -> Complex:
    """A jump from one frame to the next that only scales the ratio is a gain step."""
    power = np.sum(np.abs(ratio) ** 2, axis=1) + 1e-30
    jump_db = 10 * np.log10(power[1:] / power[:-1])
    stepped = np.abs(jump_db) > max(GAIN_STEP_DB, STEP_SPREADS * float(np.median(np.abs(jump_db))))
    turn = np.exp(1j * np.angle(np.vecdot(ratio[:-1], ratio[1:])))
    gain = np.cumprod(np.append(1, np.where(stepped, 10 ** (jump_db / 20) * turn, 1)))
    return np.asarray(ratio / gain[:, None])
