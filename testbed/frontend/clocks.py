"""Each frame's timing against a reference. No model of the channel is needed."""

import numpy as np
from scipy import fft

from isac.testbed.dsp.base import Complex, Real, power
from isac.testbed.dsp.phasors import aperture, phasors

_OVERSAMPLING = 4
# Subcarriers that lie on no lattice are rounded to one of at most this many points for each.
_FINEST_LATTICE = 8


def timing_ramps(match: Complex, offset_hz: Real) -> Complex:
    """The phase ramps ``(T, K)`` that take each frame's timing offset out.

    ``match`` is ``(T, C, K)``: each chain times the reference's conjugate. The chains are added
    in power, so that a jump of one chain's phase does no harm.
    """
    band_hz = max(aperture(offset_hz), 1.0)
    spacing_hz = np.diff(np.sort(offset_hz)).min(initial=band_hz)
    spacing_hz = max(spacing_hz, band_hz / (_FINEST_LATTICE * len(offset_hz)))
    bins = np.rint((offset_hz - offset_hz.min()) / spacing_hz).astype(int)
    size = fft.next_fast_len(_OVERSAMPLING * (int(bins.max()) + 1))
    lines = np.zeros((*match.shape[:2], size), np.complex64)
    lines[..., bins] = match
    peak = power(fft.ifft(lines, overwrite_x=True)).sum(axis=1).argmax(axis=1)
    cells = ((peak + size // 2) % size - size // 2) * (band_hz / spacing_hz / size)

    turn = 2 * np.pi * offset_hz / band_hz
    moments = np.stack([np.ones_like(turn), 1j * turn, -(turn**2)], axis=1).astype(np.complex64)
    for _ in range(2):  # Newton's method
        turned = match * phasors(np.outer(cells, turn))[:, None]
        value, slope, bend = (turned.reshape(-1, len(turn)) @ moments).T.reshape(3, len(match), -1)
        first = (value.conj() * slope).real.sum(axis=1)
        second = ((value.conj() * bend).real + power(slope)).sum(axis=1)
        cells = cells - (first / np.minimum(second, -1e-30)).clip(-0.25, 0.25)
    return phasors(np.outer(cells, turn))


def chain_gains(symbols: Complex, reference: Complex, offset_hz: Real) -> tuple[Complex, Complex]:
    """Each frame's ramp ``(T, K)``, and each chain's gain over the reference ``(T, C)``.

    ``symbols`` is ``(T, M, C, K)``, and ``reference`` is one such frame.
    """
    match = (symbols * reference.conj()).sum(axis=1)
    ramps = timing_ramps(match, offset_hz)
    return ramps, np.vecdot(ramps.conj()[:, None], match) / chain_energy(reference)


def chain_energy(frame: Complex) -> Real:
    """Of one frame ``(M, C, K)``. It is never zero."""
    return np.asarray(power(frame).sum(axis=(0, 2)) + 1e-20)
