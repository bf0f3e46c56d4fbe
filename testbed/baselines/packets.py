"""What the baselines that follow people take in, and the steps that they have in common."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from isac.testbed.baselines.geometry import Geometry
from isac.testbed.baselines.spectra import strongest_beam
from isac.testbed.dsp.base import LIGHT_M_S, Complex, Real
from isac.testbed.dsp.steering import Manifold
from isac.testbed.estimator import Frames, FramesError
from isac.testbed.tracking import Site

WINDOW_S = 0.1
# What lasts this long is static, so the notch is about 2 Hz wide.
_STATIC_S = 0.5
# A walker's foot changes a path's length no faster, and no echo in a room comes later.
_FASTEST_M_S, _LATEST_S = 6.0, 60e-9
# A position this far outside the walls may still be a person's, measured badly.
_MARGIN_M = 0.1
# Beams that differ by less than this share do not tell the elements apart.
_INDEPENDENT_BEAM = 0.05
# With more error between the chains than this, their elements do not form one array.
_LARGEST_CHAIN_ERROR_DEG = 30.0


class Echo(NamedTuple):
    """A moving path in one window. Delay and power are relative to the LoS."""

    sine: float
    delay_s: float
    doppler_hz: float
    power: float

    def position(self, geometry: Geometry) -> complex:
        return geometry.position(np.arcsin(self.sine), LIGHT_M_S * self.delay_s)

    def as_person(self, geometry: Geometry) -> Self | None:
        """With its cross-section as its power. None if it lies outside: a wall's image."""
        place = self.position(geometry)
        if geometry.inside_m(place) < -_MARGIN_M:
            return None
        return self._replace(power=self.power / geometry.spreading(place))


@dataclass(frozen=True, eq=False)
class Packets:
    """The channel at each antenna, ``(P, N, K)``, with the clocks still on it.

    Attributes:
        manifold: the array. None if its geometry is unknown, and then angles mean nothing.
    """

    csi: Complex
    time_s: Real
    carrier_hz: float
    subcarrier_hz: Real
    manifold: Manifold | None = None

    @classmethod
    def of(cls, frames: Frames) -> Self:
        """From a digital array's packets, from S-frames, or from C-frames with fixed beams."""
        manifold = frames.manifold
        if frames.s_symbols is not None and frames.s_time_s is not None:
            csi, time_s = _at_elements(frames), frames.s_time_s.mean(axis=1)
            if (frames.chain_error_deg or 0) > _LARGEST_CHAIN_ERROR_DEG:
                manifold = None
        elif frames.c_weights is None and frames.c_symbols is not None:
            assert frames.c_time_s is not None
            csi, time_s, manifold = frames.c_symbols[:, 0], frames.c_time_s, None
        else:
            raise FramesError(
                "s_symbols: missing; the baselines need every antenna's channel, which only "
                "S-frames and a digital array's packets give"
            )
        heard = np.flatnonzero(csi.any(axis=(1, 2)))
        rows = heard[np.unique(time_s[heard], return_index=True)[1]]
        used = np.flatnonzero(csi.any(axis=(0, 1)))
        used = used[np.argsort(frames.subcarrier_hz[used])]
        if min(len(rows), csi.shape[1], len(used)) < 2:
            raise FramesError("the baselines need two or more packets, antennas and subcarriers")
        csi = csi[rows][..., used].astype(np.complex64)
        return cls(csi, time_s[rows], frames.carrier_hz, frames.subcarrier_hz[used], manifold)

    def steering(self, sine: Real) -> Complex:
        """Steering vectors of unit norm, as rows. With no geometry, those of the usual array."""
        element_m = np.arange(self.csi.shape[1]) * self.wavelength_m / 2
        array = self.manifold or Manifold(element_m, self.carrier_hz)
        vectors = array.vectors(np.degrees(np.arcsin(sine)))
        return np.asarray(vectors / np.linalg.norm(vectors, axis=-1, keepdims=True))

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
        count = self.csi.shape[1]
        across_m = np.ptp(self.manifold.element_m) * count / (count - 1) if self.manifold else 0
        sine = self.wavelength_m / across_m if across_m else 2 / count
        return float(sine), 1 / float(np.ptp(self.subcarrier_hz))

    def windows(self, window_s: float) -> Iterator[Self]:
        """Each is evenly sampled, with zeros for missing packets. Its times are the real ones."""
        interval_s = self.interval_s
        count = round(window_s / interval_s)
        numbers, slots = np.divmod(np.rint((self.time_s - self.time_s[0]) / interval_s), count)
        for rows in np.split(np.arange(len(slots)), np.flatnonzero(np.diff(numbers)) + 1):
            if len(rows) > 1 and (numbers[rows[0]] < numbers[-1] or slots[-1] == count - 1):
                csi = np.zeros((count, *self.csi.shape[1:]), self.csi.dtype)
                csi[slots[rows].astype(int)] = self.csi[rows]
                yield replace(self, csi=csi, time_s=self.time_s[rows])

    def without_static(self) -> Self:
        count = 2 * round(_STATIC_S * (len(self.csi) - 1) / np.ptp(self.time_s) / 2) + 1
        return replace(self, csi=self.csi - uniform_filter1d(self.csi, count, axis=0))

    @cached_property
    def los_deg(self) -> float | None:
        """The direction of the most power."""
        if self.manifold is None:
            return None
        aoa_deg = np.linspace(-90, 90, 3601)
        gain = abs(self.steering(np.sin(np.radians(aoa_deg))).conj() @ strongest_beam(self.csi))
        return float(aoa_deg[gain.argmax()])

    def geometry(self, site: Site, link: int = 0) -> Geometry | None:
        """None if the array's geometry or the source's distance is unknown."""
        return None if self.los_deg is None else Geometry.of(site, link, self.los_deg)

    def axes(
        self, window_s: float, oversampling: int
    ) -> tuple["SearchGrid", "SearchGrid", "SearchGrid"]:
        """Doppler, sine and delay, in the order of a window's dimensions."""
        time_s = self.interval_s * np.arange(round(window_s / self.interval_s))
        fastest_hz = min(_FASTEST_M_S / self.wavelength_m, 0.5 / self.interval_s)
        sine_cell, delay_cell_s = self.cell

        def grid(first: float, last: float, cell: float) -> Real:
            return np.linspace(first, last, max(round(oversampling * (last - first) / cell), 1) + 1)

        def axis(points: Real, turns: Real) -> SearchGrid:
            waves = np.exp(2j * np.pi * np.outer(points, turns)) / len(turns) ** 0.5
            return SearchGrid(points, waves.astype(np.complex64))

        sines = grid(-1, 1, sine_cell)
        return (
            axis(grid(-fastest_hz, fastest_hz, 1 / window_s), time_s),
            SearchGrid(sines, self.steering(sines).astype(np.complex64)),
            axis(grid(0, _LATEST_S, delay_cell_s), -self.subcarrier_hz),
        )


class SearchGrid(NamedTuple):
    """A parameter's grid, and a path's response of unit norm at each point of it, as rows."""

    grid: Real
    waves: Complex

    def nearest(self, value: float) -> int:
        return int(abs(self.grid - value).argmin())


def _at_elements(frames: Frames) -> Complex:
    """Undo each S-frame's beams."""
    assert frames.s_symbols is not None
    assert frames.s_weights is not None
    count, *_, elements = frames.s_weights.shape
    beams = frames.s_weights.reshape(count, -1, elements).conj()
    beams = beams[:1] if (beams == beams[0]).all() else beams
    if (np.linalg.matrix_rank(beams, rtol=_INDEPENDENT_BEAM) < beams.any(axis=1).sum(-1)).any():
        raise FramesError(
            "s_weights: an S-frame's beams do not tell all the elements apart, as the baselines "
            "need; use a full codebook"
        )
    stacked = frames.s_symbols.reshape(count, beams.shape[1], -1)
    return np.asarray(np.linalg.pinv(beams).astype(np.complex64) @ stacked)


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
