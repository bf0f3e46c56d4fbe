"""From a stretch of samples to each UE's channel in each of its occasions.

Each stretch is synchronised by itself, from nothing but a rough carrier offset. So a live run,
which is handed one pass at a time, gives what its recording gives later.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import fft

from isac.testbed.dsp.base import Complex, Integer, Mask, Real, power
from isac.testbed.dsp.phasors import rotations
from isac.testbed.nr.carrier import refine_offsets
from isac.testbed.nr.correlation import Correlator, first_path, noise_peak
from isac.testbed.nr.gates import Gate, cuts
from isac.testbed.nr.samples import Samples
from isac.testbed.nr.separation import Window, quiet_gate, quiet_part
from isac.testbed.nr.sounding import Sounding
from isac.testbed.nr.symbols import groups, lags_of, spans_of
from isac.testbed.nr.timing import Timing, follow

_FALSE_ALARM = 1e-8
# What is this much weaker than all UEs together may have leaked from the others.
_LEAKAGE = 1e-4
# A fit is bad if it leaves twice what it usually does, and the excess is this share of the UE.
_UNEXPLAINED = 0.1
# The matched filters are kept from one stretch to the next, for offsets in these steps.
_FILTER_STEPS = 16


@dataclass(frozen=True, eq=False)
class Lock:
    """The timing of the occasions in a stretch, and each UE's carrier offset in subcarriers."""

    timing: Timing
    offsets: Real


@dataclass(frozen=True, eq=False)
class Reception:
    """One UE in the ``n`` occasions that lie under settled beams.

    Attributes:
        channel: ``(n, symbols, 2, K)``. Its first path has no delay, and its symbols share a phase.
        middles: ``(n, symbols)``: the middle of each symbol's samples, on the receiver's clock.
        spans: ``(n, symbols)``: the span that each symbol lies in.
        late: ``(n,)``: by how many samples the first path came after an even clock's time for it.
        heard: whether the UE sent, and the fit explains the samples.
    """

    channel: Complex
    middles: Real
    spans: Integer
    late: Real
    heard: Mask

    def __getitem__(self, rows: Mask) -> Self:
        return type(self)(*(each[rows] for each in vars(self).values()))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    @classmethod
    def empty(cls, middles: Real, subcarriers: int) -> Self:
        """Of occasions in which nothing was heard."""
        channel, count = np.zeros((*middles.shape, 2, subcarriers), np.complex64), len(middles)
        return cls(
            channel, middles, np.zeros_like(middles, int), np.zeros(count), np.zeros(count, bool)
        )


def synchronise(samples: Samples, sounding: Sounding, window: Window, rough: Real) -> Lock | None:
    """From offsets that are right within a third of a subcarrier. It is None if no UE is heard."""
    correlator = Correlator(samples, sounding, window.symbols)
    anchor = correlator.find([round(rough.mean() * _FILTER_STEPS) / _FILTER_STEPS])
    if anchor is None:
        return None
    timing = follow(samples, sounding, correlator, anchor)
    return Lock(timing, refine_offsets(samples, sounding, window, timing, rough))


def receive(samples: Samples, sounding: Sounding, window: Window, lock: Lock) -> list[Reception]:
    """One for each UE."""
    spans = spans_of(samples, sounding, window, lock.timing)
    settled = np.asarray((spans >= 0).all(axis=1))
    timing, numerology = lock.timing[settled], sounding.numerology
    fit = _fit(samples, sounding, window, timing, lock.offsets)
    since = numerology.symbol * np.arange(window.symbols)
    middles = timing.starts[:, None] + since + window.first + window.length / 2
    even = numerology.start(timing.slots, 0) / (1 + timing.drift)
    lags = lags_of(sounding, timing)
    late, (_, mixed), receptions = timing.starts + lags - even, cuts(sounding, lags), []
    for ue, channel in enumerate(fit.channels):
        gate = quiet_gate(sounding, ue)
        # From symbol to symbol the sender turns the phase, and its two clocks run on.
        turns = np.outer(since, lock.offsets[ue] + timing.drift * gate.bins) / numerology.fft_size
        channel *= rotations(sounding.compensation_turns(since)[:, None] - turns)[:, None]
        delay, strong = _first_paths(channel, gate, fit.noise[ue])
        channel *= rotations(np.outer(delay, gate.bins) / numerology.fft_size)[:, None, None]
        energy = power(channel).mean(axis=(1, 2, 3)) * sounding.srs.ue[ue].tones
        heard = strong & fit.explains(energy) & ~mixed[ue]
        receptions.append(Reception(channel, middles, spans[settled], late[ue] + delay, heard))
    return receptions


class _Fit(NamedTuple):
    """All UEs in ``n`` occasions. Powers are means over the symbols and the chains.

    Attributes:
        channels: for each UE, ``(n, symbols, 2, K)``.
        noise: ``(UEs, n)``: on one of the UE's subcarriers.
        fitted: ``(n,)``: the energy of a symbol that the fit explains. ``left`` is the rest.
    """

    channels: list[Complex]
    noise: Real
    fitted: Real
    left: Real

    def explains(self, own: Real) -> Mask:
        """Whether a UE with this energy is more than the others' leakage, or a bad fit's."""
        usual = np.median(self.left) if len(self.left) else 0.0
        good = (self.left < 2 * usual) | (self.left - usual < _UNEXPLAINED * own)
        return np.asarray(good & (own > _LEAKAGE * self.fitted))


def _fit(
    samples: Samples, sounding: Sounding, window: Window, timing: Timing, offsets: Real
) -> _Fit:
    gates, shape = (
        [quiet_gate(sounding, ue) for ue in sounding.ues],
        (len(timing.slots), window.symbols),
    )
    channels = [np.empty((*shape, 2, len(gate.bins)), dtype=np.complex64) for gate in gates]
    noise_gain, fitted, left = np.empty((len(gates), *shape)), np.empty(shape), np.empty(shape)
    for group in groups(samples, sounding, window, timing, offsets):
        separator, at = group.separator, (group.occasions, group.symbol)
        weights, residual = separator.fit(group.rows)
        for ue, gate in enumerate(gates):
            own = (
                weights[:, separator.owned[ue]] @ separator.outputs[ue][:, quiet_part(sounding, ue)]
            )
            channels[ue][at] = own.reshape(-1, 2, len(gate.bins))
            noise_gain[ue][at] = separator.noise_gain[ue][len(gate.bins) // 2]
        fitted[at] = power(weights).sum(axis=1).reshape(-1, 2).mean(axis=1)
        left[at] = residual.reshape(-1, 2).mean(axis=1)
    noise = (left * noise_gain).mean(axis=2)
    return _Fit(channels, noise, fitted.mean(axis=1), left.mean(axis=1) * window.length)


def _first_paths(channel: Complex, gate: Gate, noise: Real) -> tuple[Real, Mask]:
    """Each occasion's delay in samples, and whether it has a path that stands out of the noise."""
    count, looks = len(gate.bins), 2 * channel.shape[1]
    size = fft.next_fast_len(3 * count)
    taper = np.hanning(count + 2)[1:-1]
    from_edge = taper * np.exp(-2j * np.pi * gate.early / gate.width * np.arange(count))
    taps = fft.ifft(channel * from_edge.astype(np.complex64), size, norm="forward")
    profiles = power(taps).mean(axis=(1, 2))
    least = noise * (taper @ taper) * noise_peak(looks, _FALSE_ALARM)
    delay = first_path(profiles, least) * gate.width / size - gate.early
    return delay, profiles.max(axis=1) > least
