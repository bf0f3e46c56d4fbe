"""Measurements that need neither a calibration, nor a known waveform, nor synchronised clocks.

One chain holds a beam on the source, and the other is measured against it by the correlation
``mean(y_chain conj(y_other))``. The source's own phase cancels in it, and so does noise, as long
as the chains use different elements. So here chain 0 keeps to the first half of the array and
chain 1 to the second, whatever the wiring.
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.typing import NDArray

from isac.drivers import OFF, ArraySpec, Bench, Capture, Codes, dwells
from isac.drivers.bench import play_dwells
from isac.drivers.interface.array import Complex

SAMPLES = 4096
NOISE_COHERENCE = 8 / np.sqrt(SAMPLES)
"""Independent noise stays below this, even where a filter leaves it a quarter of the band."""

BEAM_TOLERANCE_DEG = 40
"""Wide enough for an uncalibrated board, in a room where people move."""

_MOST_CLIPPED = 0.01


@dataclass(frozen=True, eq=False)
class Probe:
    bench: Bench
    waveform: Complex

    @property
    def array(self) -> ArraySpec:
        return self.bench.array.spec

    @property
    def halves(self) -> NDArray[np.bool_]:
        """The elements that each chain keeps to, ``(2, N)``."""
        return replace(self.array, wiring="split").wired

    def transmitting(self) -> AbstractContextManager[None]:
        return self.bench.transmitting(self.waveform)

    def signal(self, capture: Capture) -> Complex:
        """Both chains' samples, without the converter's offset."""
        signal = capture.signal(self.bench.receiver.spec.full_scale).astype(complex)
        return np.asarray(signal - signal.mean(axis=1, keepdims=True))

    def listen(self, beams: Sequence[Codes]) -> Complex:
        """One capture on each beam, in as many tables as that takes, ``(B, 2, SAMPLES)``."""
        captures = play_dwells(self.bench, Codes.join(beams), SAMPLES)
        return np.array([self.signal(capture) for capture in captures])

    def beam(self, weights: Complex) -> Codes:
        """A table of one entry: the phases of ``weights``, ``(2, N)``, at full gain."""
        return self.array.encode([np.exp(1j * np.angle(weights)) * self.halves])

    def turned(self, beam: Codes, chain: int, turns: float) -> tuple[Codes, complex]:
        """The beam with a chain's phase codes advanced, and the factor that this must apply."""
        steps = self.array.phase_steps
        by, phase = int(turns * steps), beam.phase.copy()
        phase[:, chain] = (phase[:, chain] + by) % steps * (beam.gain[:, chain] != OFF)
        return Codes(phase, beam.gain), complex(np.exp(2j * np.pi * by / steps))

    def lone(self, beam: Codes, chain: int, element: int) -> Codes:
        """The beam with only this element on the chain, at phase code 0."""
        alone = with_gain(beam, chain, OFF)
        alone.phase[:, chain] = 0
        alone.gain[:, chain, element] = len(self.array.gain_law) - 1
        return alone

    def elements(self, beam: Codes, chain: int, which: NDArray[np.bool_]) -> Complex:
        """The signal of each of these elements against the other chain; 0 elsewhere, ``(N,)``."""
        response = np.zeros(len(which), dtype=complex)
        heard = self.listen([self.lone(beam, chain, int(n)) for n in np.flatnonzero(which)])
        response[which] = correlation(heard, chain)
        return response


@dataclass(frozen=True, eq=False)
class Reception:
    """The source as the array sees it.

    Attributes:
        beam: one entry, with both chains on the source.
        response: ``(2, N)``, each element against the other chain.
    """

    beam: Codes
    response: Complex


def find_source(probe: Probe) -> Reception:
    """Sweep for the source, then line each chain's elements up on it."""
    elements = probe.array.elements
    slopes = np.outer(np.arange(elements) / elements, np.arange(elements))
    sweep = np.exp(2j * np.pi * slopes)
    heard = probe.listen([probe.beam(weights) for weights in sweep])
    weights = sweep[power(heard).argmax(axis=0)]
    response = np.zeros_like(weights)
    for chain in (1, 0):
        response[chain] = probe.elements(probe.beam(weights), chain, probe.halves[chain])
        weights[chain] = response[chain]
    beam = probe.beam(weights)
    (capture,) = probe.bench.play(dwells(beam, SAMPLES))
    if capture.clipped(probe.bench.receiver.spec.full_scale) > _MOST_CLIPPED * capture.samples.size:
        pytest.fail("the converter clips; lower the receiver's gain_db", pytrace=False)
    if not coherence(probe.signal(capture)) > 2 * NOISE_COHERENCE:
        pytest.fail(
            "the two chains hear no common source; put one in front of the array, and if there "
            "is one, check that the driver applies its beams",
            pytrace=False,
        )
    return Reception(beam, response)


def with_gain(beam: Codes, chain: int, code: int) -> Codes:
    """A copy of the beam, in which the chain's elements that are on have this gain code."""
    gain = beam.gain.copy()
    gain[:, chain] = np.where(gain[:, chain] == OFF, OFF, code)
    return Codes(beam.phase.copy(), gain)


def power(heard: Complex) -> NDArray[np.float64]:
    """From ``(..., 2, n)`` samples to ``(..., 2)`` mean powers."""
    return np.asarray(np.mean(np.abs(heard) ** 2, axis=-1))


def correlation(heard: Complex, chain: int) -> Complex:
    """From ``(..., 2, n)`` samples to ``(...)``: the chain against the other one."""
    return np.asarray(np.mean(heard[..., chain, :] * heard[..., 1 - chain, :].conj(), axis=-1))


def coherence(heard: Complex) -> NDArray[np.float64]:
    """1 if both chains hear one source and no noise, and near 0 for noise alone, ``(...)``."""
    scale = np.sqrt(power(heard).prod(axis=-1))
    return np.asarray(np.abs(correlation(heard, 0)) / np.maximum(scale, np.finfo(float).tiny))


def fell_silent(on: Complex, off: Complex) -> bool:
    """Whether what the chains share fell by 20 dB between two captures, or into the noise."""
    fallen = np.abs(correlation(off, 0)) < np.abs(correlation(on, 0)) / 100
    return bool(fallen or coherence(off) < NOISE_COHERENCE)


def apart_deg(measured: Complex | complex, wanted: Complex | complex) -> NDArray[np.float64]:
    return np.asarray(np.abs(np.angle(measured * np.conj(wanted), deg=True)))


def working(response: Complex) -> NDArray[np.bool_]:
    """The elements that are within 12 dB of the strongest. A board may have dead ones."""
    return np.asarray(np.abs(response) > np.abs(response).max() / 4)


def tone_at(heard: Complex) -> float:
    """The strongest frequency in ``(2, n)`` samples, as a share of the sample rate."""
    spectrum = power(np.fft.fft(heard).T)
    return float(np.fft.fftfreq(len(spectrum))[spectrum.argmax()])
