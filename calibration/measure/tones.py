"""Retuning the bench around a tone: to find it, and to measure the delay between the chains."""

from contextlib import ExitStack, suppress

import numpy as np

from isac.calibration import acceptance
from isac.calibration.measure import codes
from isac.calibration.measure.meter import Sampler
from isac.calibration.sources import tone
from isac.calibration.sources.readings import ChainDelay, Real
from isac.drivers.interface.array import Codes, Complex
from isac.drivers.support.errors import DeviceError, InputError

SEARCH_SPAN = 0.07
"""A tone is sought this far on each side: from any of a Phaser's carriers to any HB100."""

_MOST_STEPS = 500
_STEP_OF_RATE = 0.7
_TONE_OFFSET_OF_RATE = 1 / 16

_OFFSETS = (0.08, 0.134, -0.287, -0.052, 0.3, 0.277, -0.3, 0.102)
"""Where the tone is put in the band, as shares of the sample rate. The uneven spacing keeps a long
delay from looking like a short one. The order keeps a drifting phase from looking like a delay."""

_DWELLS = 2
_DELAYS_SAMPLES = np.arange(-256, 256, 0.1)
_WORST_SCATTER_TURNS = 0.03
"""Of the phases about their line. A wrong peak of the search leaves over 0.1."""


class ToneSearch:
    """Searches outwards from a frequency, and skips frequencies that the bench cannot tune to."""

    def __init__(self, sampler: Sampler, cleanup: ExitStack) -> None:
        self.heard_hz: list[float] = []
        self._sampler = sampler
        self._cleanup = cleanup
        self._rate_hz = sampler.bench.receiver.spec.sample_rate_hz
        self._tuned_hz = sampler.bench.carrier_hz
        self._moved = False

    def run(self, start_hz: float) -> tone.Tone | None:
        step_hz = _STEP_OF_RATE * self._rate_hz
        steps = min(int(SEARCH_SPAN * start_hz / step_hz) + 1, _MOST_STEPS)
        outwards = sorted(range(-steps, steps + 1), key=lambda step: (abs(step), -step))
        # A tone exactly at 0 Hz is not heard, and one at a round frequency is likely to be there.
        for centre_hz in (start_hz, *(start_hz + (step - 0.1) * step_hz for step in outwards)):
            self._sampler.progress(f"Searching for a tone at {centre_hz / 1e9:.3f} GHz")
            if self._tune(centre_hz) and (found := self._confirmed(self._listen())):
                return tone.Tone(found, self._tuned_hz, self._rate_hz)
        return None

    def _confirmed(self, rough_hz: float | None) -> float | None:
        """After retuning, a real tone keeps its frequency. A spur or an alias does not."""
        if rough_hz is None:
            return None
        offset_hz = _TONE_OFFSET_OF_RATE * self._rate_hz
        centre_hz = rough_hz + np.copysign(offset_hz, rough_hz - self._tuned_hz)
        if not self._tune(float(centre_hz)):
            return rough_hz
        found_hz = self._listen()
        return found_hz if found_hz and abs(found_hz - rough_hz) < offset_hz / 2 else None

    def _listen(self) -> float | None:
        single = codes.single_elements(self._sampler.bench.array.spec, 1)
        offset = tone.tone_offset(self._sampler.capture(single, tone.LENGTH)[0])
        self.heard_hz.append(self._tuned_hz)
        return None if offset is None else self._tuned_hz + offset * self._rate_hz

    def _tune(self, centre_hz: float) -> bool:
        if centre_hz != self._tuned_hz:
            try:
                self._sampler.bench.tune(centre_hz)
            except (DeviceError, InputError):
                return False
            if not self._moved:
                self._cleanup.push(self._return)
            self._tuned_hz, self._moved = centre_hz, True
        return True

    def _return(self, failure: object, *_: object) -> None:
        with suppress(*([DeviceError] if failure else [])):
            self._sampler.bench.tune(self._sampler.bench.carrier_hz)


def measure_delay(sampler: Sampler, source: tone.Tone, beam: Codes) -> ChainDelay | None:
    """Move the tone across the band: a delay behind the mixer turns chain 1 by ``-2π f τ``.

    None if the bench cannot be retuned, or if retuning it disturbs the chains' phase.
    """
    sampler.progress("Measuring the delay between the chains")
    heard, retuned = [], False
    for offset_share in _OFFSETS:
        try:
            sampler.bench.tune(source.frequency_hz - offset_share * source.rate_hz)
        except (DeviceError, InputError):
            continue
        retuned = True
        pairs = sampler.capture(Codes.join([beam] * _DWELLS), source.length)
        lines = [tone.SpectralLine.of(pair) for pair in pairs]
        if all(line.clear for line in lines):
            heard.append([(line.offset, line.ratio) for line in lines])
    if retuned:
        sampler.bench.tune(source.tuned_hz)
    if len(heard) < acceptance.FEWEST_TONE_TUNINGS:
        return None
    offset, ratio = np.mean(heard, axis=1).T
    delay, std, scatter = _fit(offset.real, ratio)
    found = ChainDelay(delay / source.rate_hz, std / source.rate_hz)
    trusted = found.std_s < acceptance.WORST_DELAY_STD_S and scatter < _WORST_SCATTER_TURNS
    return found if trusted else None


def _fit(offset: Real, ratio: Complex) -> tuple[float, float, float]:
    """The delay in samples, its standard deviation, and the phases' scatter in turns."""
    turned = ratio * np.exp(2j * np.pi * np.outer(_DELAYS_SAMPLES, offset))
    best = np.abs(turned.sum(axis=1)).argmax()
    left_turns = np.angle(turned[best] * turned[best].sum().conj()) / (2 * np.pi)
    lever = offset - offset.mean()
    slope = lever @ left_turns / (lever @ lever)
    scatter = float(np.std(left_turns - slope * lever, ddof=2))
    return float(_DELAYS_SAMPLES[best] - slope), scatter / float(np.linalg.norm(lever)), scatter
