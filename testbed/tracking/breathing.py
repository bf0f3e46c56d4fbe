"""The breathing rate of someone who stands still.

At a short wavelength a chest turns its echo through several radians, so the spectrum is mostly
harmonics. The echo still repeats with each breath, and its period is found as YIN finds a pitch.
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from isac.testbed.dsp.peaks import parabolic_offset
from isac.testbed.tracking.matched import Window

# From 6 to 45 breaths a minute.
LONGEST_BREATH_S, SHORTEST_BREATH_S = 10.0, 1.33
_HISTORY_S = 3 * LONGEST_BREATH_S
_STEP_S = 0.05
_REVISE_S = 0.5
# Scans further apart than this cannot follow a breath.
_LONGEST_GAP_S = 0.5
# After one period, the echo must differ from itself by under this share of its mean difference.
_APERIODIC = 0.35


@dataclass(eq=False)
class Breathing:
    """The angle and path that are watched are held, since the background's leak into a moving beam
    would look like motion.
    """

    rate_hz: float | None = None
    _beam: tuple[float, float] | None = None
    _echoes: deque[tuple[float, complex]] = field(default_factory=deque)
    _revised_s: float = -np.inf

    def forget(self) -> None:
        self.rate_hz = self._beam = None
        self._echoes.clear()

    def watch(self, window: Window, sine: float, path_m: float) -> None:
        echoes, time_s = self._echoes, window.time_s
        if echoes and time_s - echoes[-1][0] > _LONGEST_GAP_S:
            self.forget()
        self._beam = self._beam or (sine, path_m)
        echoes.append((time_s, window.echo(*self._beam)))
        while echoes[0][0] < time_s - _HISTORY_S:
            echoes.popleft()
        if time_s >= self._revised_s + _REVISE_S:
            self._revised_s, self.rate_hz = time_s, self._rate_hz()

    def _rate_hz(self) -> float | None:
        time_s = np.array([time_s for time_s, _ in self._echoes])
        if np.ptp(time_s) < 2 * SHORTEST_BREATH_S:
            return None
        even_s = np.arange(time_s[0], time_s[-1], _STEP_S)
        echoes = np.array([echo for _, echo in self._echoes])
        series = np.interp(even_s, time_s, echoes - echoes.mean())
        count = len(series)
        lags = np.arange(1, min(count // 2, round(LONGEST_BREATH_S / _STEP_S) + 2))
        energy = np.cumsum(np.abs(series) ** 2)
        overlap = np.correlate(series, series, "full")[count - 1 + lags].real
        total = energy[count - 1 - lags] + energy[-1] - energy[lags - 1]
        difference = (total - 2 * overlap) / (count - lags)
        share = difference * lags / (np.cumsum(difference) + 1e-30)
        dips = (share[1:-1] < _APERIODIC) & (share[1:-1] <= np.minimum(share[:-2], share[2:]))
        if not dips.any():
            return None
        first = int(dips.argmax())
        period_s = _STEP_S * (lags[first + 1] + parabolic_offset(*-difference[first : first + 3]))
        return float(1 / period_s) if period_s >= SHORTEST_BREATH_S else None
