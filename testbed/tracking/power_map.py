"""The matched filter's power at each particle's own angle, path and rate.

It weighs particles with no detection. The array's sidelobes and aliases then support the true
position, and many weak updates add up where no single one shows a scatterer.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac.testbed.dsp.base import Real, power
from isac.testbed.tracking.matched import PATH, RATE, SINE, Window

# A position with no power keeps this share of the best one's weight.
_FLOOR = 0.06
# Where a path is mostly lost with the clocks, measured frames do not bear out a full correction.
# This share of the largest norm holds it back.
_CAUTION = 0.15
# A rate that is nearly one plane wave says more than its power does, by this weight. A rate with
# under this share of the strongest one's power does not.
_PURITY, _QUIET = 0.3, 0.03


class PowerMap:
    """
    Args:
        late_m: how late the LoS seems, which makes every path seem short.

    Attributes:
        moving: the power at each of the window's rates, from all positions together, over that of
            the static channel.
        still: that of the window's mean, which the map leaves out where it can.
    """

    def __init__(self, window: Window, late_m: float = 0.0) -> None:
        self._window, self._late_m = window, late_m
        real = (window.weight > 0)[..., None, None]
        mean = (window.values * real).sum(axis=1, keepdims=True)
        mean /= real.sum(axis=1, keepdims=True, dtype=np.float32)
        spectrum = window.spectrum(window.values - mean if window.steady else window.values)
        self._spectrum = spectrum.reshape(len(spectrum), -1)
        weight = window.weight.sum() / len(mean)
        self._heights = power(self._spectrum).sum(axis=1) / weight + 1e-30
        static = power(window.snapshots.background).sum() + 1e-30
        self.moving, self.still = self._heights / weight / static, power(mean).sum() / static

    def at_rates(self, rate_m_s: Real) -> Real:
        """The log of the likelihood where neither angle nor delay can be trusted."""
        rates = self._window.rates_m_s
        heights = self._heights * (abs(rates) + 0.1)  # images and shadows are slower than a trunk
        log = np.log(_FLOOR + heights / heights.max())
        return np.asarray(np.interp(rate_m_s, rates, log), np.float32)

    def at(self, measured: Real) -> Real:
        """The log of the likelihood at ``(3, people, particles)``."""
        window, (sine, path_m, rate_m_s) = self._window, measured.reshape(3, -1)[[SINE, PATH, RATE]]
        paths, rates = window.delays.path_m, window.rates_m_s
        beams = _between(window.axes.sines, window.grid_beams.T, sine)
        tones = _between(paths, window.delays.response, path_m - self._late_m)
        signature = (beams[:, :, None] * tones[:, None]).reshape(len(beams), -1)
        height = power(np.vecdot(signature, _between(rates, self._spectrum, rate_m_s)))
        norm = (power(beams) @ window.beam_weight) * np.vecdot(tones, tones).real
        if len(window.nuisance):
            lost = signature @ window.nuisance.reshape(len(window.nuisance), -1).conj().T
            norm -= window.beam_weight[0] * np.vecdot(lost, lost).real
        largest, strongest = window.largest_norm, self._heights.max()
        share = height / ((norm + _CAUTION * largest) * strongest)
        whole = _between(rates, self._heights[:, None], rate_m_s)[:, 0] + _QUIET * strongest
        purity = height / ((norm + 0.01 * largest) * whole)
        log = np.log(_FLOOR + share) - _PURITY * np.log(np.maximum(1 - purity, 0.02))
        return np.asarray(log, np.float32).reshape(measured.shape[1:])


def _between(grid: Real, table: NDArray[Any], at: Real) -> NDArray[Any]:
    """The rows of a table over an even grid, interpolated."""
    index = ((at - float(grid[0])) / float(grid[1] - grid[0])).clip(0, len(grid) - 1.001)
    row = index.astype(np.int32)
    table = np.ascontiguousarray(table)
    rows = np.diff(table, axis=0).take(row, axis=0)
    parts = rows.view(np.float32)
    parts *= (index - row).astype(np.float32)[:, None]
    rows += table.take(row, axis=0)
    return np.asarray(rows)
