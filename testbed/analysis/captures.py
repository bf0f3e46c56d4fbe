"""Another program's capture as C-frames, whose two beams are fixed and unknown."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from isac.drivers.support.errors import InputError
from isac.testbed.analysis.demodulator.continuous import ofdm_symbols
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.estimator import Frames
from isac.testbed.formats.bench_tables import SignalSource, load_signal, sounding_of
from isac.testbed.formats.capture_file import is_capture, open_capture
from isac.testbed.formats.recording.files import is_recording
from isac.testbed.nr.carrier import search_offsets
from isac.testbed.nr.events import Events, screen
from isac.testbed.nr.receiver import receive, synchronise
from isac.testbed.nr.samples import Samples
from isac.testbed.nr.separation import Window, quiet_gate
from isac.testbed.nr.settings import Srs
from isac.testbed.nr.sounding import Sounding
from isac.testbed.scheduler.waveform import Waveform
from isac.testbed.scheduler.waveforms import ue_index

_STRETCH_OCCASIONS = 96
_EMPTY_FRAMES = 8


@dataclass(frozen=True, eq=False)
class Capture:
    """
    Attributes:
        detuned_hz: how far the carrier lies above the middle of the captured band.
        ue: counted from 0.
    """

    samples: Samples
    waveform: Waveform | Srs
    rate_hz: float
    carrier_hz: float
    detuned_hz: float
    ue: int

    @classmethod
    def open(cls, path: Path, bench: SignalSource, ue: int = 1) -> "Capture":
        """Only ``[radio]`` and ``[waveform]`` of the bench are used. ``ue`` counts from 1."""
        source, radio, waveform = load_signal(bench)
        file, rate_hz, carrier_hz = open_capture(path), radio.sample_rate_hz, radio.carrier_hz
        if not math.isclose(file.sample_rate_hz or rate_hz, rate_hz, rel_tol=1e-6):
            raise InputError(
                f"{file.path}: core:sample_rate: is {file.sample_rate_hz:.10g}, and {source} has "
                f"{rate_hz:.10g}; set its radio.sample_rate_hz to that of the capture"
            )
        if isinstance(waveform, Srs):
            sounding_of(waveform, radio, source)
        # Behind a down-converter the file states the intermediate frequency, which says nothing.
        detuned_hz = carrier_hz - (file.frequency_hz or carrier_hz)
        detuned_hz *= abs(detuned_hz) < rate_hz / 2
        index = ue_index(waveform, ue, source)
        return cls(file.samples, waveform, rate_hz, carrier_hz, detuned_hz, index)

    @property
    def span_s(self) -> tuple[float, float]:
        segments = self.samples.segments
        return segments[0, 0] / self.rate_hz, segments[-1, 1] / self.rate_hz

    def parts(self) -> Iterator[tuple[Frames, Events]]:
        """In order of time. With no signal at all there is one part, whose frames are empty."""
        if isinstance(self.waveform, Srs):
            yield from self._srs_parts(Sounding(self.waveform, self.rate_hz, self.carrier_hz))
            return
        waveform, spacing_hz = self.waveform, self.rate_hz / self.waveform.fft_size
        for symbols, middles in ofdm_symbols(self.samples, waveform, self.rate_hz, self.carrier_hz):
            frames = self._frames(symbols, middles, waveform.bins * spacing_hz, waveform.symbol)
            yield frames, Events()

    def _srs_parts(self, sounding: Sounding) -> Iterator[tuple[Frames, Events]]:
        subcarrier_hz = quiet_gate(sounding, self.ue).bins * sounding.srs.spacing_hz
        # Each part waits for the next, so that it can tell of the silence that follows it.
        waiting, untold = None, Events(self.ue)
        for symbols, middles, events in self._occasions(sounding):
            if len(symbols):
                if waiting:
                    yield waiting, untold
                    untold = Events(self.ue)
                waiting = self._frames(symbols, middles, subcarrier_hz, sounding.symbol)
            untold += events
        if not waiting:
            symbols = np.zeros((_EMPTY_FRAMES, 1, 2, len(subcarrier_hz)), dtype=np.complex64)
            middles = self.samples.segments[0, 0] + sounding.period * np.arange(0.0, _EMPTY_FRAMES)
            waiting = self._frames(symbols, middles, subcarrier_hz, sounding.symbol)
        yield waiting, untold

    def _occasions(self, sounding: Sounding) -> Iterator[tuple[Complex, Real, Events]]:
        """The usable ones of each stretch, each with its symbols averaged."""
        window, rough, latest = Window.whole(sounding), None, -math.inf
        centre = self.detuned_hz / sounding.srs.spacing_hz
        overlap = (window.symbols + 1) * sounding.symbol
        for samples in self.samples.stretches(_STRETCH_OCCASIONS * sounding.period, overlap):
            lock = None if rough is None else synchronise(samples, sounding, window, rough)
            if not lock and (rough := search_offsets(samples, sounding, centre)) is not None:
                lock = synchronise(samples, sounding, window, rough)
            if not lock:
                missed = max(int(np.diff(samples.spans).sum()) // sounding.period, 1)
                yield np.zeros(0, complex), np.zeros(0), Events(self.ue, missed, skipped=missed)
                continue
            heard, rough = receive(samples, sounding, window, lock)[self.ue], lock.offsets
            heard = heard[heard.middles[:, 0] > latest + sounding.period / 2]
            latest = heard.middles[:, 0].max(initial=latest)
            usable, events = screen(heard, np.zeros(len(heard.late), int), sounding, self.ue)
            heard = heard[usable]
            yield heard.channel.mean(axis=1, keepdims=True), heard.middles.mean(axis=1), events

    def _frames(self, symbols: Complex, middles: Real, subcarrier_hz: Real, symbol: int) -> Frames:
        return Frames(
            self.carrier_hz,
            subcarrier_hz,
            symbol_s=symbol / self.rate_hz,
            c_symbols=symbols,
            c_time_s=middles / self.rate_hz,
        )


def open_if_capture(
    path: Path, bench: SignalSource | None, ue: int, calibration: object
) -> Capture | None:
    """None for any other input, which describes itself and needs no bench."""
    if not is_capture(path):
        if ue != 1 and not is_recording(path):
            raise InputError(f"{path}: ue: a frames file holds one source; leave it out")
        return None
    if bench is None:
        raise InputError(
            f"{path}: isac:format: missing, so it is another program's capture; give the bench "
            "file that has its [radio] and [waveform] with --bench"
        )
    if calibration:
        raise InputError(f"{path}: its beams are unknown, so no calibration applies; leave it out")
    return Capture.open(path, bench, ue)
