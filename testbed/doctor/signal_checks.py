"""Checks that listen to a source. They hold on an uncalibrated board, and among reflections."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from isac.calibration.cabling import SWAPPED, Cabling
from isac.drivers.bench import Bench
from isac.drivers.interface.array import Codes, Complex
from isac.drivers.interface.program import Burst, Program, Slot, dwells
from isac.drivers.interface.protocols import Finding
from isac.testbed.doctor.silence import explain_silence
from isac.testbed.doctor.spectra import BINS, SIGNIFICANT, Real, Spectra, decibels, in_bins

_LEAST_SNR_DB = 0.0
"""Below it, an element that is switched off changes the level by under ``_CONTRAST_DB``."""
_LEAST_HEADROOM_DB = 1.0
"""A longer capture has higher peaks than these short ones."""
_LEAST_PEAK_STEPS = 16
"""Of the converter. With fewer, rounding adds noticeably to the noise."""
_CONTRAST_DB = 3.0
"""Between two beams that must differ. Noise alone moves a level by far less."""
_DEAD_DB = -15.0
"""Working elements differ by a few dB, and reflections add some more."""
_DEAD_FOR_TONE_DB = -25.0
"""Reflections can all but cancel a tone at one element, which they cannot do to a wide band."""
_DEEPEST_QUEUE = 6
"""In captures. libiio keeps four buffers by default."""
_REPEATS = 2
_LONG_BURST = 1 << 17
_SLOT_SAMPLES = 2048


@dataclass(frozen=True, eq=False)
class Listener:
    """A bench, with the pair of elements that hears the source best.

    Attributes:
        pair: one element for chain 0, and another for chain 1.
        band: ``(BINS,)``, where the source is.
        snr_db: at one element, in that band. None if there is only noise.
        tone: whether the source is narrow.
        skew: the samples by which chain 1 is later than chain 0.
    """

    bench: Bench
    pair: tuple[int, int]
    band: NDArray[np.bool_]
    snr_db: float | None
    tone: bool
    skew: int

    @classmethod
    def search(cls, bench: Bench, skew: int = 0) -> Self:
        pairs = _pairs(bench) * _REPEATS
        heard = Spectra.measure(bench, [_single(bench, *pair) for pair in pairs], skew)
        best = int(heard.significance.argmax())
        coherence = heard.coherence[best]
        band = coherence >= coherence.max() / 2
        snr_db = None
        if heard.significance[best] > SIGNIFICANT:
            agreement = np.sqrt(coherence[band].mean())
            snr_db = float(decibels(agreement / (1 - agreement)))
        shared = np.sort(coherence * heard.power[best, 0])
        tone = bool(shared[-3:].sum() > 0.7 * shared.sum())
        return cls(bench, pairs[best], band, snr_db, tone, skew)

    def signal(self) -> Finding:
        if self.snr_db is None:
            beams = [_single(self.bench, *pair) for pair in _pairs(self.bench)[:_REPEATS]]
            return Finding("signal", False, explain_silence(self.bench, beams))
        level = f"{self.snr_db:.0f} dB above the noise at one element"
        if self.snr_db < _LEAST_SNR_DB:
            advice = "bring the source closer, or raise transmitter.gain_db"
            return Finding("signal", False, f"too weak to test with, {level}; {advice}")
        return Finding("signal", True, level)

    def headroom(self) -> Finding:
        swept = self._sweep()
        headroom_db = float(-decibels(swept.peak**2))
        if swept.clipped or headroom_db < _LEAST_HEADROOM_DB:
            detail = (
                f"the converter clips ({swept.clipped:.1%} of the samples), which flattens lobes "
                "and biases angles; lower receiver.gain_db or the source's power"
            )
            return Finding("headroom", False, detail)
        detail = f"the strongest beam peaks {headroom_db:.0f} dB below full scale"
        if swept.peak * self.bench.receiver.spec.full_scale < _LEAST_PEAK_STEPS:
            return Finding("headroom", False, f"{detail}; raise receiver.gain_db")
        return Finding("headroom", True, detail)

    def fresh_buffers(self) -> Finding:
        """Power elements up after a silence, and count the captures that do not show it yet."""
        on = _single(self.bench, *self.pair)
        table = self.bench.array.spec.encode([0 * on] * _DEEPEST_QUEUE + [on] * _DEEPEST_QUEUE)
        level_db = self._level_db(table).max(axis=1)
        silent_db, after_db = level_db[_DEEPEST_QUEUE - 1], level_db[_DEEPEST_QUEUE:]
        if after_db.max() - silent_db < _CONTRAST_DB:
            detail = (
                "the level stays when every element is powered down; check that the receiver is "
                "cabled to this array, and that the array takes commands"
            )
            return Finding("fresh buffers", False, detail)
        if late := int(np.argmax(after_db - silent_db >= _CONTRAST_DB)):
            detail = (
                f"captures show the setting of {late} captures before: the receiver queues stale "
                "buffers. Close other programs that use it, and restart it"
            )
            return Finding("fresh buffers", False, detail)
        return Finding("fresh buffers", True, "each capture shows the latest beam")

    def cabling(self) -> Finding:
        beam = self.bench.array.spec.encode([_single(self.bench, *self.pair)])
        cabling = Cabling.measure(beam, self._level_db)
        if cabling.separate.all():
            return Finding("cabling", True, "each chain arrives at its own input")
        detail = "the chains are not separate; check both cables from the array to the receiver"
        return Finding("cabling", False, SWAPPED if cabling.swapped else detail)

    def steering(self) -> Finding:
        swing_db = np.ptp(decibels(self._sweep().power[..., self.band].sum(axis=-1)), axis=0)
        detail = "a sweep changes the chains' power by {:.0f} and {:.0f} dB".format(*swing_db)
        if (swing_db > _CONTRAST_DB).all():
            return Finding("steering", True, detail)
        advice = (
            "the pattern is flat, so new beams are not latched or a beamformer is in reset; "
            "check its load line and supply, and restart the array"
        )
        return Finding("steering", False, f"{detail}: {advice}")

    def spectrum(self) -> Finding:
        """Turn chain 1 in quarter turns. In a mirrored spectrum its phase goes the other way."""
        if self.bench.array.spec.phase_steps < 4:
            return Finding("spectrum", True, "not tested: the array cannot make a quarter turn")
        turns = np.tile(1j ** np.arange(4), _REPEATS)
        beams = [_single(self.bench, *self.pair) * [[1], [turn.conjugate()]] for turn in turns]
        cross = Spectra.measure(self.bench, beams, self.skew).cross[:, self.band]
        if np.abs(turns.conj() @ cross).sum() > np.abs(turns @ cross).sum():
            return Finding("spectrum", True, "phases turn the right way")
        detail = (
            "phases turn the wrong way, so the spectrum is mirrored; correct the bench file's "
            "frequency plan: an LO above the carrier inverts (or, on BBoxes, array.phase_sign)"
        )
        return Finding("spectrum", False, detail)

    def elements(self) -> Finding:
        wired = self.bench.array.spec.wired
        level_db = np.zeros(wired.shape)
        for chain, reached in enumerate(wired):
            found_db = self._element_db(chain, np.flatnonzero(reached).tolist())
            level_db[chain, reached] = found_db - np.quantile(found_db, 0.75)
        dead_db = _DEAD_FOR_TONE_DB if self.tone else _DEAD_DB
        if dead := (np.flatnonzero((level_db < dead_db).any(axis=0)) + 1).tolist():
            detail = (
                f"dead element {', '.join(map(str, dead))}: over {-dead_db:.0f} dB below the "
                "others. Clear what is in front of it, and move the source to rule out a fade; "
                "if it stays dead, isac calibrate leaves it out"
            )
            return Finding("elements", False, detail)
        spread_db = np.ptp(level_db[wired])
        return Finding("elements", True, f"all {wired.shape[1]} answer, within {spread_db:.1f} dB")

    def long_burst(self, period: int) -> Finding:
        """Samples are lost if the receiver says so, or if the waveform's ``period`` breaks."""
        bench, receiver = self.bench, self.bench.receiver.spec
        table = bench.array.spec.encode([_single(bench, *self.pair)])
        (capture,) = bench.play(dwells(table, min(_LONG_BURST, receiver.longest_burst)))
        torn = not self.tone and _breaks(capture.signal(receiver.full_scale)[0], period)
        if capture.overflow or torn:
            detail = (
                "samples were lost inside a burst (overflow); lower radio.sample_rate_hz, give "
                "the receiver a USB port of its own, and close other programs that use it"
            )
            return Finding("long burst", False, detail)
        return Finding("long burst", True, f"no loss found in {len(capture.samples)} samples")

    def trigger(self) -> Finding:
        """Run on, off, on, off from two triggers, and look for that in the samples."""
        array, receiver = self.bench.array.spec, self.bench.receiver.spec
        if not receiver.triggers:
            return Finding("trigger", True, "not wired, so this bench senses by dwells")
        needed = receiver.samples(array.shortest_slot_s + 4 * array.settling_s)
        slot = -(-max(_SLOT_SAMPLES, needed) // (2 * BINS)) * 2 * BINS
        on = _single(self.bench, *self.pair)
        slots = tuple(Slot(index * slot, index % 2) for index in range(4))
        program = Program(array.encode([on, 0 * on]), (Burst(4 * slot, slots, 2 * slot),))
        (capture,) = self.bench.play(program)
        settled = capture.signal(receiver.full_scale).reshape(2, 4, slot)[..., slot // 2 :]
        level_db = decibels(np.sum(np.abs(in_bins(settled)[..., self.band]) ** 2, axis=(0, 2, 3)))
        if level_db[::2].min() - level_db[1::2].max() > _CONTRAST_DB:
            return Finding("trigger", True, "timed slots appear where they were planned")
        detail = "timed slots do not show in the samples; check the trigger and load wires"
        return Finding("trigger", False, detail)

    def _level_db(self, table: Codes) -> Real:
        """Each chain's power in the source's band, ``(B, 2)``."""
        return decibels(Spectra.of_table(self.bench, table).power[..., self.band].sum(axis=-1))

    def _sweep(self) -> Spectra:
        spec = self.bench.array.spec
        count = 2 * int(spec.wired[0].sum())
        beams = np.exp(2j * np.pi * np.outer(np.arange(count) / count, np.arange(spec.elements)))
        return Spectra.measure(self.bench, beams[:, None] * spec.wired)

    def _element_db(self, chain: int, elements: list[int]) -> Real:
        """Each element's power without noise: the part that is coherent with another one."""
        beams = []
        for element in elements * _REPEATS:
            other = self.pair[1 - chain] if self.pair[1 - chain] != element else self.pair[chain]
            beams.append(_single(self.bench, *((other, element) if chain else (element, other))))
        heard = Spectra.measure(self.bench, beams, self.skew)
        explained = (heard.coherence * heard.power[:, chain])[:, self.band].sum(axis=-1)
        return decibels(explained.reshape(_REPEATS, -1).mean(axis=0))


def _pairs(bench: Bench) -> list[tuple[int, int]]:
    """Pairs of matching elements from the two halves."""
    half = bench.array.spec.elements // 2
    return [(index, half + index) for index in range(half)]


def _single(bench: Bench, first: int, second: int) -> Complex:
    """One element on each chain, ``(2, N)``."""
    return np.eye(bench.array.spec.elements, dtype=complex)[[first, second]]


def _breaks(signal: Complex, period: int) -> bool:
    """Whether a signal that repeats with this period fails to somewhere."""
    stretch = period // 2
    count = (len(signal) - period) // stretch
    if count < 8:
        return False
    early, late = (signal[n : n + count * stretch].reshape(count, -1) for n in (0, period))
    scale = np.linalg.norm(early, axis=1) * np.linalg.norm(late, axis=1)
    likeness = np.abs(np.sum(early.conj() * late, axis=1)) / np.where(scale > 0, scale, 1)
    usual = np.median(likeness)
    return bool(usual > 0.4 and likeness.min() < usual / 2)
