"""The array, waveform and clocks of a simulated link."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Mask, Real
from isac.testbed.dsp.steering import Manifold


@dataclass(frozen=True)
class System:
    """The defaults are the benchmark's. Vary it with ``dataclasses.replace``.

    Attributes:
        split: each chain reaches its own half of the elements.
        subcarriers: the used subcarriers' numbers, from the carrier; gaps are allowed.
        positions_m: of the elements; by default half a wavelength apart.
        timing_range_s: over which a frame's unknown start is drawn; by default a whole symbol.
        synchronised: frames have no random phase and timing offset.
        carrier_offset_ppm: turns the phase inside each frame.
        linewidth_hz: of Wiener phase noise inside each frame, ``2π linewidth`` rad² a second.
    """

    elements: int = 16
    split: bool = False
    carrier_hz: float = 26e9
    spacing_hz: float = 3.125e6
    subcarriers: tuple[float, ...] = tuple(range(-16, 16))
    frame_s: float = 327.68e-6
    s_frames: int = 50
    c_frames: int = 160
    symbols: int = 32
    modulation: Literal["qpsk", "16qam"] = "qpsk"
    positions_m: tuple[float, ...] | None = None
    timing_range_s: float | None = None
    synchronised: bool = False
    carrier_offset_ppm: float = 0.0
    linewidth_hz: float = 0.0

    @property
    def symbol_s(self) -> float:
        """The symbol period and slot length. As in the paper there is no cyclic prefix."""
        return 1 / self.spacing_hz

    @property
    def delay_range_s(self) -> float:
        return 1 / self.spacing_hz

    @property
    def doppler_range_hz(self) -> float:
        return 1 / self.frame_s

    @property
    def subcarrier_hz(self) -> Real:
        return np.multiply(self.subcarriers, self.spacing_hz, dtype=float)

    @property
    def element_m(self) -> Real:
        if self.positions_m:
            return np.array(self.positions_m)
        positions: Real = np.arange(self.elements) * (LIGHT_M_S / self.carrier_hz / 2)
        return positions

    @property
    def wired(self) -> Mask:
        """Which elements each chain reaches, ``(2, N)``."""
        if not self.split:
            return np.ones((2, self.elements), dtype=bool)
        first = np.arange(self.elements) < self.elements // 2
        return np.stack([first, ~first])

    @property
    def manifold(self) -> Manifold:
        """The array as the receiver believes it to be, for designing beams."""
        return Manifold(self.element_m, self.carrier_hz)


BENCHMARK = System()
# The Phaser's geometry on a Pluto's 25 MHz, for ``RoomLink.dwells``: eight dwells of 32 ms.
PHASER = System(
    elements=8,
    split=True,
    carrier_hz=10.25e9,
    spacing_hz=25e6 / 32,
    frame_s=1e-3,
    s_frames=0,
    c_frames=256,
)
