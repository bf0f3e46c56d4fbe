"""What the baselines that follow people take in, and the steps that they have in common."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from experiments.baselines.geometry import BistaticGeometry, direction
from experiments.baselines.spectra import strongest_beam
from experiments.simulation import steering
from isac.testbed.dsp.base import LIGHT_M_S, Complex, Real
from isac.testbed.tracking.site import Area

WINDOW_S = 0.1
# What lasts this long is static, so the notch is about 2 Hz wide.
_STATIC_S = 0.5
# A walker's foot changes a path's length no faster, and no echo in a room comes later.
_FASTEST_M_S, _LATEST_S = 6.0, 60e-9
# A place this far outside the walls may still be a person's, measured badly.
_MARGIN_M = 0.1


class Site(NamedTuple):
    """What a user knows of the room: the source's distance, and the walls."""

    source_m: float
    area_m: Area


class Echo(NamedTuple):
    """A moving path in one window. Delay and power are relative to the LoS."""

    sine: float
    delay_s: float
    doppler_hz: float
    power: float

    def place(self, geometry: BistaticGeometry) -> complex:
        return geometry.place(np.arcsin(self.sine), LIGHT_M_S * self.delay_s)

    def as_person(self, geometry: BistaticGeometry) -> Self | None:
        """With its cross-section in m² as its power. None if it lies outside: a wall's image."""
        place = self.place(geometry)
        if geometry.inside_m(place) < -_MARGIN_M:
            return None
        return self._replace(power=self.power / geometry.power_per_m2(place))


@dataclass(frozen=True, eq=False)
class Packets:
    """Nearly evenly spaced packets ``(P, N, K)`` of antennas half a wavelength apart."""

    csi: Complex
    time_s: Real
    carrier_hz: float
    subcarrier_hz: Real

    @property
    def interval_s(self) -> float:
        return float(np.median(np.diff(self.time_s)))

    @property
    def middle_s(self) -> float:
        return float(self.time_s.mean())

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_S / self.carrier_hz

    @property
    def cell(self) -> tuple[float, float]:
        """The resolution in sine and in delay."""
        return 2 / self.csi.shape[1], 1 / float(np.ptp(self.subcarrier_hz))

    def windows(self, window_s: float) -> Iterator[Self]:
        count = round(window_s / self.interval_s)
        for end in range(count, len(self.csi) + 1, count):
            part = slice(end - count, end)
            yield replace(self, csi=self.csi[part], time_s=self.time_s[part])

    def without_static(self) -> Self:
        count = 2 * round(_STATIC_S / self.interval_s / 2) + 1
        return replace(self, csi=self.csi - uniform_filter1d(self.csi, count, axis=0))

    def geometry(self, site: Site) -> BistaticGeometry:
        """The source lies in the direction of the most power. The clocks must still be on."""
        aoa_deg = np.linspace(-90, 90, 3601)
        gain = abs(steering(aoa_deg, self.csi.shape[1]).conj() @ strongest_beam(self.csi))
        return BistaticGeometry(
            site.source_m * direction(np.radians(aoa_deg[gain.argmax()])), site.area_m
        )

    def axes(
        self, window_s: float, oversampling: int
    ) -> tuple["SearchGrid", "SearchGrid", "SearchGrid"]:
        """Doppler, sine and delay, in the order of a window's dimensions."""
        time_s = self.interval_s * np.arange(round(window_s / self.interval_s))
        fastest_hz = min(_FASTEST_M_S / self.wavelength_m, 0.5 / self.interval_s)
        sine_cell, delay_cell_s = self.cell

        def axis(first: float, last: float, cell: float, turns: Real) -> SearchGrid:
            grid = np.linspace(first, last, round(oversampling * (last - first) / cell) + 1)
            waves = np.exp(2j * np.pi * np.outer(grid, turns)) / len(turns) ** 0.5
            return SearchGrid(grid, waves.astype(np.complex64))

        return (
            axis(-fastest_hz, fastest_hz, 1 / window_s, time_s),
            axis(-1, 1, sine_cell, -np.arange(self.csi.shape[1]) / 2),
            axis(0, _LATEST_S, delay_cell_s, -self.subcarrier_hz),
        )


class SearchGrid(NamedTuple):
    """A parameter's grid, and a path's response of unit norm at each point of it, as rows."""

    grid: Real
    waves: Complex

    def nearest(self, value: float) -> int:
        return int(abs(self.grid - value).argmin())


def conjugate_product(packets: Packets) -> Packets:
    """What moves, freed of the clocks by the conjugate of a reference, in units of the LoS.

    The product gives each mover a mirror, as strong as the mover is in the reference. IndoTrack
    weakens it by raising the reference's amplitude; in the limit, taken here, only its phase is
    left. The reference is a beam on the LoS in place of one antenna, so it holds less of the
    movers and of the noise.
    """
    reference = strongest_beam(packets.csi).conj().astype(np.complex64) @ packets.csi
    gain = np.sqrt(np.mean(abs(reference) ** 2, axis=1) / packets.csi.shape[1])
    clocks = np.sign(reference).conj() / gain[:, None]
    return replace(packets, csi=packets.csi * clocks[:, None]).without_static()
