"""Finding the source, and checking that the array is connected as the bench file says."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from isac.calibration import codes, tone
from isac.calibration.errors import CalibrationError
from isac.calibration.meter import Meter, Sampler
from isac.calibration.readings import Index, Source
from isac.calibration.record import steering
from isac.calibration.wideband import Wideband, dwell_length
from isac.drivers.array import OFF, Codes, Complex
from isac.drivers.errors import DeviceError, InputError

SEARCH_SPAN = 0.07
"""A tone is sought this far on each side: from any of a Phaser's carriers to any HB100."""

_MOST_STEPS = 500
_STEP_OF_RATE = 0.7
_TONE_OFFSET_OF_RATE = 1 / 16
_CANDIDATES = 3
_ISOLATION = 0.1
_STILL_HEARD = 0.8


@dataclass(frozen=True, eq=False)
class Target:
    """The source to calibrate on.

    Attributes:
        aoa_deg: its direction, from the broadside of the array as that now stands.
        waveforms: one period of each signal that it may be repeating. The bench's own
            transmitter is given the first.
        tone: whether the source may be a tone. It is sought if no waveform is heard.
        tone_hz: where that search starts, if not at the carrier.
        distance_m: from the middle of the array; None if the wave arrives flat.
    """

    aoa_deg: float
    waveforms: tuple[Complex, ...] = ()
    tone: bool = True
    tone_hz: float | None = None
    distance_m: float | None = None

    def __post_init__(self) -> None:
        if not abs(self.aoa_deg) < 90:
            raise InputError(
                f"the source's angle is {self.aoa_deg:g}°; give degrees from broadside, "
                "between -90 and 90"
            )
        if self.distance_m is not None and not 0.01 <= self.distance_m <= 1e6:
            raise InputError(f"the source's distance is {self.distance_m:g}; give it in metres")
        if self.tone_hz is not None and not 1e6 <= self.tone_hz <= 1e12:
            raise InputError(f"the tone's frequency is {self.tone_hz:g}; write 10.4 GHz as 10.4e9")
        if not (self.waveforms or self.tone):
            raise InputError("the source needs a waveform, unless it is a tone")

    def wavefront(self, element_m: tuple[float, ...], frequency_hz: float) -> Complex:
        """``(N,)``: what ideal elements see of it."""
        if self.distance_m is None:
            return steering(element_m, frequency_hz, self.aoa_deg)
        along_m = np.array(element_m) - np.mean(element_m)
        aoa = np.radians(self.aoa_deg)
        path_m = np.hypot(along_m + self.distance_m * np.sin(aoa), self.distance_m * np.cos(aoa))
        return np.asarray(steering(path_m, frequency_hz, 90.0) * self.distance_m / path_m)


@contextmanager
def listening(sampler: Sampler, target: Target) -> Iterator[Meter]:
    """Find the source. Afterwards the transmitter is off, and the bench back on its carrier."""
    bench = sampler.bench
    if target.waveforms:
        sampler.progress("Listening for the transmitter")
        possible = target.waveforms[:1] if bench.transmitter.controlled else target.waveforms
        with bench.transmitting(possible[0]):
            heard = [source for each in possible if (source := _find_waveform(sampler, each))]
            if heard:
                yield _survey(sampler, max(heard, key=lambda source: source.match))
                return
    with ExitStack() as stack:
        search = _ToneSearch(sampler, stack)
        found = search.run(target.tone_hz or bench.carrier_hz) if target.tone else None
        if found is None:
            raise CalibrationError("too little signal", _silence(target, search.heard_hz))
        yield _survey(sampler, found)


def _find_waveform(sampler: Sampler, waveform: Complex) -> Wideband | None:
    bench, length = sampler.bench, dwell_length(len(waveform))
    singles = codes.single_elements(bench.array.spec, _CANDIDATES)
    signals = sampler.capture(singles, length).reshape(-1, length)
    loudest = signals[signals.var(axis=1).argmax()]
    return Wideband.find(loudest, waveform, bench.receiver.spec.sample_rate_hz, bench.carrier_hz)


class _ToneSearch:
    """Steps outwards from a frequency. Those that the bench cannot reach are passed over."""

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
        """A spur or an alias does not stay where it is when the receiver moves."""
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


def _silence(target: Target, heard_hz: list[float]) -> str:
    sought = ["the OFDM waveform"] if target.waveforms else []
    if heard_hz:
        sought.append(f"a tone from {min(heard_hz) / 1e9:.4g} to {max(heard_hz) / 1e9:.4g} GHz")
    return (
        f"nothing rose above the noise while listening for {' and '.join(sought) or 'a tone'}; "
        "check that the source is on and faces the array, check the carrier and the IF, and raise "
        "the source's power or the receiver's gain_db"
    )


def _survey(sampler: Sampler, source: Source) -> Meter:
    """Take each chain's best single element as its first reference."""
    singles = codes.single_elements(sampler.bench.array.spec, _CANDIDATES)
    power = source.power(sampler.capture(singles, source.length))
    gain = singles.gain[power.argmax(axis=0), [0, 1]][None]
    _check_chains(sampler, source, gain)
    return Meter(sampler, source, Codes(np.zeros_like(gain), gain))


def _check_chains(sampler: Sampler, source: Source, gain: Index) -> None:
    """Switch each chain off in turn: the signal must leave that chain, and stay on the other."""
    alone = np.where(np.eye(2, dtype=bool)[..., None], gain, OFF)
    power = source.power(sampler.capture(Codes(np.zeros_like(alone), alone), source.length))
    own, other = np.diag(power), np.diag(power[::-1])
    if (own < _ISOLATION * other).all():
        raise CalibrationError(
            "bad fit",
            "each chain's signal arrives on the other's input; exchange the two cables between "
            "the array and the receiver, or on a Phaser change array.swapped_cables",
        )
    if own.min() < 1e-3 * own.max():
        raise CalibrationError(
            "too little signal",
            f"chain {own.argmin()} hears nothing; check its cable, and its beamformer's power",
        )
    if len(stuck := np.flatnonzero(other > _STILL_HEARD * own)):
        raise CalibrationError(
            "bad fit",
            f"chain {stuck[0]} still hears the source with all its elements off, so the array does "
            "not follow its codes, or the captures are stale; run `isac doctor`",
        )
