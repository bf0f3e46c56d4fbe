"""From frames to the whitened, sorted and scaled data of each stage."""

import numpy as np

from isac.testbed.estimator.base import Complex, Integer, Real
from isac.testbed.estimator.frames import Frames
from isac.testbed.estimator.joint import noise
from isac.testbed.estimator.joint.axes import Aperture, Axis
from isac.testbed.estimator.joint.clocks import Sweeps
from isac.testbed.estimator.joint.ratio import Ratios
from isac.testbed.estimator.joint.stage import Layout

_LONGEST_PAUSE = 4  # Times the span of the frames without it. Past that, phase is not trusted.


def band_of(frames: Frames) -> tuple[Axis, Integer]:
    """The subcarriers' axis, and the order that sorts them."""
    order = np.argsort(frames.subcarrier_hz)
    return Axis.of(frames.subcarrier_hz[order].astype(float)), order


def bursts_of(time_s: Real, burst: Integer | None) -> tuple[Integer, Integer]:
    """The order that sorts frames by burst and time, and where each run then starts."""
    burst = np.zeros(len(time_s), dtype=int) if burst is None else burst
    order = np.lexsort((time_s, burst))
    gaps, changes = np.diff(time_s[order]), np.diff(burst[order]) != 0
    inside = gaps[~changes & (gaps > 0)]
    if len(inside):
        changes |= gaps > _LONGEST_PAUSE * len(time_s) * np.quantile(inside, 0.5, method="lower")
    return order, np.r_[0, np.flatnonzero(changes) + 1]


def sweeps_of(frames: Frames, aperture: Aperture) -> Sweeps | None:
    """The S-frames. Of runs that lie far apart in time, the longest is used."""
    if frames.s_symbols is None or frames.s_weights is None or frames.s_time_s is None:
        return None
    time_s = frames.s_time_s - frames.s_time_s.min()
    order, starts = bursts_of(time_s.mean(axis=1), None)
    order = max(np.split(order, starts[1:]), key=len)
    time_s = time_s[order].astype(float)
    centre_s = time_s.mean(axis=1)
    slot_s = time_s - centre_s[:, None]
    usual_s = slot_s.mean(axis=0)
    if abs(slot_s - usual_s).max() <= 2 * np.spacing(abs(frames.s_time_s).max()):
        slot_s = np.broadcast_to(usual_s, slot_s.shape)  # They differ by rounding only.

    band, subcarriers = band_of(frames)
    weights = frames.s_weights[order].astype(complex)
    distinct = weights[:1] if (weights == weights[0]).all() else weights
    white = noise.whitener(noise.shared_covariance(distinct))
    symbols = white @ _scaled(frames.s_symbols[order][..., subcarriers].astype(complex))
    beams = (white @ weights.conj()).reshape(len(order), -1, weights.shape[-1])
    layout = Layout(aperture, band, Axis.of(centre_s), beams)
    return Sweeps(layout, symbols.reshape(len(order), -1, len(subcarriers)), slot_s)


def scatter_of(frames: Frames) -> tuple[Complex, Axis, Integer]:
    """The C-frames' ``noise.scatter`` in sorted order, their time axis, and that order."""
    assert frames.c_symbols is not None
    assert frames.c_time_s is not None
    time_s = frames.c_time_s.astype(float)
    order, starts = bursts_of(time_s, frames.c_burst)
    scatter = noise.scatter(frames.c_symbols)[:, order][..., band_of(frames)[1]]
    return _scaled(scatter), Axis.of(time_s[order], starts), order


def ratios_of(frames: Frames, aperture: Aperture, sceptical: bool) -> Ratios | None:
    """The C-frames, whose beams are known, or None if they hold ``noise.only_noise``."""
    assert frames.c_symbols is not None
    assert frames.c_weights is not None
    scatter, time, order = scatter_of(frames)
    weights, symbols = frames.c_weights[order].astype(complex), frames.c_symbols.shape[1]
    if not weights.any() or noise.only_noise(scatter, symbols, weights, sceptical):
        return None
    white = noise.whitener(noise.measured_covariance(scatter, symbols, weights))
    layout = Layout(aperture, band_of(frames)[0], time, white @ weights.conj())
    return Ratios(layout, np.ascontiguousarray(noise.transformed(scatter, white)), symbols)


def _scaled(values: Complex) -> Complex:
    return np.asarray(values * (1 / (abs(values).max() or 1.0)))
