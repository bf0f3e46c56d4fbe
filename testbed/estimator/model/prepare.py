"""From frames to the whitened, sorted and scaled data of each stage."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, FramesError, Integer, Real, power
from isac.testbed.dsp.frames import Frames, beam_labels
from isac.testbed.estimator.model import noise
from isac.testbed.estimator.model.aperture import Aperture
from isac.testbed.estimator.model.clocks import SFrames
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.ratio import CFrames
from isac.testbed.estimator.model.sampling import SampleAxis
from isac.testbed.frontend.products import chain_products
from isac.testbed.frontend.screening import Findings, screen_c_frames

# The pauses within a run may add up to this many times its frames' own span. Past that phase is
# not trusted across them, and the Doppler search would grow without bound.
_LONGEST_PAUSES = 8
_FEWEST_IN_A_RUN = 16
_SPARSEST_BAND = 256  # The band's width over what its subcarriers fill; it bounds the delay search.


def band_of(frames: Frames) -> tuple[SampleAxis, Integer]:
    """The subcarriers' axis, and the order that sorts them."""
    order = np.argsort(frames.subcarrier_hz)
    band = SampleAxis.of(frames.subcarrier_hz[order].astype(float))
    if band.period and band.period / band.cell > _SPARSEST_BAND * len(order):
        raise FramesError(
            f"subcarrier_hz: spans over {_SPARSEST_BAND} times what its spacing fills; "
            "estimate each band by itself"
        )
    return band, order


def bursts_of(
    time_s: Real, burst: Integer | None, pauses: int = _LONGEST_PAUSES
) -> tuple[Integer, Integer]:
    """The order that sorts frames by burst and time, and where each run then starts."""
    burst = np.zeros(len(time_s), dtype=int) if burst is None else burst
    order = np.lexsort((time_s, burst))
    gaps, changes = np.diff(time_s[order]), np.diff(burst[order]) != 0
    inside = np.sort(gaps[~changes & (gaps > 0)])
    if len(inside):
        too_long = inside.cumsum() > pauses * len(time_s) * inside[(len(inside) - 1) // 2]
        changes |= gaps >= inside[too_long].min(initial=np.inf) * 0.99
    return order, np.r_[0, np.flatnonzero(changes) + 1]


def stage_centres_s(frames: Frames) -> tuple[float, float]:
    """The middles of the S-frames and of the C-frames, from the middle of them all.

    Both are zero if the stages lie so far apart that their times must be on different clocks.
    """
    if frames.s_time_s is None or frames.c_time_s is None:
        return 0.0, 0.0
    ends_s = np.array([[times.min(), times.max()] for times in (frames.s_time_s, frames.c_time_s)])
    if np.ptp(ends_s) > _LONGEST_PAUSES * np.ptp(ends_s, axis=1).sum():
        return 0.0, 0.0
    first_s, second_s = ends_s.mean(axis=1) - (ends_s.min() + ends_s.max()) / 2
    return float(first_s), float(second_s)


def s_frames_of(frames: Frames, aperture: Aperture) -> SFrames | None:
    """The S-frames. Of runs that lie far apart in time, the longest is used."""
    if frames.s_symbols is None or frames.s_weights is None or frames.s_time_s is None:
        return None
    time_s = frames.s_time_s - frames.s_time_s.min()
    order, starts = bursts_of(time_s.mean(axis=1), None)
    longest = max(np.split(order, starts[1:]), key=len)
    if len(longest) < _FEWEST_IN_A_RUN:  # Packets in bursts show a Doppler only together.
        order, starts = bursts_of(time_s.mean(axis=1), None, _LONGEST_PAUSES**2)
    order = max(np.split(order, starts[1:]), key=len)
    time_s = time_s[order].astype(float)
    centre_s = time_s.mean(axis=1)
    slot_s = time_s - centre_s[:, None]

    band, subcarriers = band_of(frames)
    weights = frames.s_weights[order].astype(complex)
    distinct = weights[:1] if (weights == weights[0]).all() else weights
    white = noise.whitener(noise.shared_covariance(distinct))
    scaled = _scaled(frames.s_symbols[order].take(subcarriers, axis=-1))
    symbols = _scaled(white).astype(np.complex64) @ scaled.astype(np.complex64)
    beams = (white @ weights.conj()).reshape(len(order), -1, weights.shape[-1])
    geometry = Geometry(aperture, band, SampleAxis.of(centre_s), beams)
    return SFrames(geometry, symbols.reshape(len(order), -1, len(subcarriers)), slot_s)


@dataclass(frozen=True, eq=False)
class Scatter:
    """The C-frames as the chains gave them, sorted by burst, time and frequency.

    Attributes:
        entries: ``(3, F, K)``, the matrices ``R = Σ y y^H`` over each frame's symbols, as
            ``(R00, R11, R01)``.
        run: ``(F,)``, a number that the frames with exact times between them share.
    """

    entries: Complex
    symbols: int
    band: SampleAxis
    time_s: Real
    run: Integer
    weights: Complex | None

    @classmethod
    def of(cls, frames: Frames) -> Self:
        assert frames.c_symbols is not None
        assert frames.c_time_s is not None
        time_s, (band, subcarriers) = frames.c_time_s.astype(float), band_of(frames)
        order, starts = bursts_of(time_s, frames.c_burst)
        heights, cross = chain_products(_within_range(frames.c_symbols))
        entries: Complex = np.array([*heights.swapaxes(0, 1), cross.conj()])
        entries = entries[:, order][..., subcarriers] * (1 / (heights.max() or 1.0))
        run = np.searchsorted(starts, np.arange(len(order)), side="right")
        weights = None if frames.c_weights is None else frames.c_weights[order].astype(complex)
        return cls(entries, frames.c_symbols.shape[1], band, time_s[order], run, weights)

    @property
    def time(self) -> SampleAxis:
        return SampleAxis.of(self.time_s, np.flatnonzero(np.diff(self.run, prepend=-1)))

    @property
    def beams_change(self) -> bool:
        return self.weights is not None and bool(beam_labels(self.weights).any())

    def screened(self) -> tuple[Self, Findings]:
        """Without the faults that the front end finds."""
        count, entries = len(self.run), self.entries
        beams = np.zeros(count, int) if self.weights is None else beam_labels(self.weights)
        heights, cross = entries[:2].real.swapaxes(0, 1), entries[2].conj()
        labels = beams * (count + 1) + self.run
        found = screen_c_frames(heights, cross, labels, self.time_s, self.band.offset)
        good, gain = found.good, found.steps * found.turns
        if good.all() and (gain == 1).all():
            return self, found
        scale = np.array([*power(gain).T, gain[:, 0] * gain[:, 1].conj()])
        return replace(
            self,
            entries=(entries / scale[..., None])[:, good],
            time_s=self.time_s[good],
            run=self.run[good],
            weights=None if self.weights is None else self.weights[good],
        ), found

    def whitened(self, aperture: Aperture, centre_s: float = 0.0) -> CFrames:
        """With the noise that the chains are measured to share taken out. It needs the weights."""
        assert self.weights is not None
        white = noise.whitener(noise.measured_covariance(self.entries, self.symbols, self.weights))
        geometry = Geometry(aperture, self.band, self.time, white @ self.weights.conj())
        entries = noise.transformed(self.entries, white)
        return CFrames.of(geometry.moved(centre_s), entries, self.symbols)


def _scaled(values: Complex) -> Complex:
    return np.asarray(values * (1 / (abs(values).max() or 1.0)))


def _within_range(symbols: Complex) -> Complex:
    """Single precision is faster, but holds the squares only of values that are near one."""
    near_one = symbols.dtype == np.complex64 and 1e-12 < abs(symbols[:, 0]).max() < 1e12
    return symbols if near_one else symbols.astype(complex, copy=False)
