"""Synchronising to the data signal: timing from its pilots, carrier offset from its prefixes.

The two clocks drift steadily, so a few probe frames give the timing of all. If the probes
disagree, the signal is weak, and every frame's evidence is pooled. Nothing here knows the payload.
Samples are ``(F, 2, n)``, one span for each C-frame.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft

from isac.testbed.analysis.demodulator.dsp import MOST_PPM, derotate, power, strongest
from isac.testbed.dsp.base import Complex, Integer, Real
from isac.testbed.scheduler.waveform import Waveform

# Enough frames of a run that they never agree by chance, and fix its timing to half a sample.
_PROBES = 12
# The frames that are tried at every whole offset. A wrong offset makes the probes disagree.
_PROBE_ROWS, _POOLED_ROWS = 2, 8
# The share of the prefix by which probes may differ: the strongest path can change among them.
_PROBE_SPREAD = 0.25
# The FFT window starts at least this far inside the prefix: timing is whole, and pulses ring.
_EARLY_SAMPLES = 3
# A prefix sample is free of other symbols if they add less power to it than the noise does.
_CLEAN_OVER_FLOOR = 2.0


@dataclass(frozen=True, eq=False)
class Synchronisation:
    """Where the transmitter's symbols lie in each span, and how its clock runs against ours.

    Attributes:
        first_sample: ``(F,)``, where each frame's first symbol starts on the strongest path.
        first_pilot: ``(F,)``, the first of each frame's symbols that is a pilot.
        early: the samples by which the FFT window starts before the prefix's end.
        offset: the carrier offset, in subcarriers.
        drift: the share by which the transmitter's sample clock runs fast.
    """

    first_sample: Integer
    first_pilot: Integer
    early: int
    offset: float
    drift: float


def synchronise(
    read: Callable[[Integer], Complex],
    start: Integer,
    run: Integer,
    waveform: Waveform,
    whole: range,
) -> Synchronisation:
    """Find the timing of every frame, from as few of them as will do.

    Args:
        read: gives the samples of the frames with these numbers.
        start: each span's first sample on the receiver's clock, exact within each ``run``.
        whole: the whole-subcarrier offsets to consider.
    """
    period = waveform.pilot_every * waveform.symbol
    quick = (_probes(start, run, period), period + waveform.symbol, _PROBE_ROWS)
    for frames, length, rows in (quick, (np.arange(len(start)), None, _POOLED_ROWS)):
        samples = read(frames)
        rough = _rough_offset(strongest(samples[..., :length], rows), waveform, whole)
        (profiles,) = _pilot_profiles(samples[..., :length], waveform, [rough])
        drift = _drift(profiles.argmax(axis=1), start[frames], run[frames], period)
        pilot_sample = _first_pilots(profiles, frames, start * (1 + drift), run)
        miss = _wrapped(profiles.argmax(axis=1) - pilot_sample[frames], period)
        if np.abs(miss).max() <= _PROBE_SPREAD * waveform.prefix:
            break
    first_pilot, first_sample = np.divmod(pilot_sample, waveform.symbol)
    offset, early = _from_prefixes(samples, first_sample[frames], waveform, rough)
    return Synchronisation(first_sample, first_pilot, early, offset, drift)


def _probes(start: Integer, run: Integer, period: int) -> Integer:
    """Evenly spaced frames of each run, too close for the clocks to slip by half a period."""
    probes = []
    for number in np.unique(run):
        frames = np.flatnonzero(run == number)
        most_slip = MOST_PPM * 1e-6 * np.ptp(start[frames]) / max(len(frames) - 1, 1)
        stride = min(len(frames) // _PROBES, int(period / 2 / (most_slip + 1)))
        probes.append(frames[:: max(stride, 1)])
    return np.concatenate(probes)


def _rough_offset(samples: Complex, waveform: Waveform, whole: range) -> float:
    """Prefixes give the fraction even with no timing. The whole part best matches the pilot."""
    size = waveform.fft_size
    fraction = float(np.angle(np.vdot(samples[..., :-size], samples[..., size:]))) / (2 * np.pi)
    offsets = [shift + fraction for shift in whole]
    fits = [trial.max(axis=1).sum() for trial in _pilot_profiles(samples, waveform, offsets)]
    return offsets[int(np.argmax(fits))]


def _pilot_profiles(samples: Complex, waveform: Waveform, offsets: list[float]) -> list[Real]:
    """How well a pilot fits at each sample of its period: ``(F, period)`` for each offset."""
    period = waveform.pilot_every * waveform.symbol
    usable = (samples.shape[-1] - waveform.symbol) // period * period
    length = 64 * fft.next_fast_len(-(-samples.shape[-1] // 64), real=True)
    spectra = fft.fft(samples, length)
    pilot = waveform.modulate(waveform.pilot()).astype(np.complex64)
    shifted = [derotate(pilot, -offset / waveform.fft_size) for offset in offsets]
    profiles = []
    for template in fft.fft(np.array(shifted), length).conj():
        match = fft.ifft(spectra * template, overwrite_x=True)[..., :usable]
        profiles.append(power(match).reshape(len(samples), -1, period).sum(axis=1))
    return profiles


def _drift(peaks: Integer, start: Integer, run: Integer, period: int) -> float:
    """The drift on which most pairs of frames agree; a noisy frame's peak may lie anywhere.

    Each pass uses pairs further apart, whose slip is finer but shows only modulo the period.
    """
    drift = 0.0
    longest = max(int(np.unique(run, return_counts=True)[1].max()) // 2, 1)
    for lag in sorted({max(longest // 16, 1), longest}):
        same = run[lag:] == run[:-lag]
        apart = (start[lag:] - start[:-lag])[same]
        surprise = -(peaks[lag:] - peaks[:-lag])[same] - apart * (1 + drift)
        change = _wrapped(surprise, period) / apart
        change = np.sort(change[np.abs(change) <= MOST_PPM * 1e-6 + 1 / apart])
        if len(change):
            width = 2 / float(np.median(apart))
            ends = np.searchsorted(change, change + width, side="right")
            best = int(np.argmax(ends - np.arange(len(change))))
            drift += float(change[best : ends[best]].mean())
    return drift


def _first_pilots(profiles: Real, profiled: Integer, sent: Real, run: Integer) -> Integer:
    """Where each span's first pilot starts, from the pooled profiles of the ``profiled`` frames.

    ``sent`` is each span's first sample on the transmitter's clock, but for a shift in each run.
    """
    period = profiles.shape[1]
    passed = np.rint(sent).astype(np.int64)
    pilot_sample = np.empty(len(sent), dtype=np.int64)
    for number in np.unique(run):
        rows = np.flatnonzero(run[profiled] == number)
        pooled = sum(np.roll(profiles[row], passed[profiled[row]]) for row in rows)
        pilot_sample[run == number] = (np.argmax(pooled) - passed[run == number]) % period
    return pilot_sample


def _from_prefixes(
    samples: Complex, first_sample: Integer, waveform: Waveform, rough: float
) -> tuple[float, int]:
    """The exact carrier offset, and how early the FFT window must start.

    A prefix repeats the end of its symbol, turned by the offset, except where a neighbouring symbol
    reaches into either: by way of a late path, or of an early one such as a shadowed LoS.
    """
    length = (samples.shape[-1] // waveform.symbol - 1) * waveform.symbol
    framed = [span[:, at : at + length] for span, at in zip(samples, first_sample, strict=True)]
    symbols = np.stack(framed).reshape(-1, waveform.symbol)
    latest = waveform.prefix - min(_EARLY_SAMPLES, waveform.prefix // 2)
    prefixes, ends = symbols[:, : latest + 1], symbols[:, waveform.fft_size :][:, : latest + 1]
    turn = np.sum(prefixes.conj() * ends, axis=0)
    mismatch = power(ends - prefixes * np.exp(1j * np.angle(turn.sum()))).sum(axis=0)
    clean = np.flatnonzero(mismatch <= _CLEAN_OVER_FLOOR * mismatch.min())
    offset = rough + float(_wrapped(np.angle(turn[clean].sum()) / (2 * np.pi) - rough, 1))
    return offset, waveform.prefix - int(clean[-1])


def _wrapped(value: Real | Integer, period: int) -> Real:
    """The alias that is nearest to zero."""
    return np.asarray((value + period / 2) % period - period / 2)
