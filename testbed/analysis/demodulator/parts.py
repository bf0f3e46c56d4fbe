"""A recording as a stream of frames, in parts small enough to keep memory bounded."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from isac.calibration import Calibration
from isac.testbed.analysis.corrections import Corrections, chain_error_deg
from isac.testbed.analysis.demodulator import data, pilots
from isac.testbed.analysis.demodulator.dsp import MOST_PPM, power, timing_correction
from isac.testbed.analysis.demodulator.link import decode
from isac.testbed.analysis.demodulator.part import Decoder, Part
from isac.testbed.analysis.demodulator.spans import Spans, as_complex
from isac.testbed.analysis.demodulator.srs import SrsReceiver
from isac.testbed.analysis.demodulator.synchronisation import Synchronisation, synchronise
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.dsp.phasors import rotations
from isac.testbed.estimator import Frames
from isac.testbed.formats.link_quality import LinkQuality
from isac.testbed.formats.recording import RecordedStage, Recording
from isac.testbed.nr.settings import Srs
from isac.testbed.nr.sounding import Sounding
from isac.testbed.scheduler.waveform import Waveform
from isac.testbed.scheduler.waveforms import ue_index

__all__ = ["Part", "demodulate"]

_PART_SAMPLES = 1 << 20


def demodulate(
    recording: Recording, calibration: Calibration | None, ue: int = 1
) -> Iterator[Part]:
    """The recording's S-frames and C-frames in order, with the weights that really applied.

    Of several UEs, ``ue`` chooses one, and counts from 1.
    """
    header, bench = recording.header, recording.header.bench
    corrections = Corrections.of_run(header, calibration)
    waveform, index = header.waveform, ue_index(header.waveform, ue, recording.path)
    receiver: _Receiver | SrsReceiver
    if isinstance(waveform, Srs):
        sounding = Sounding(waveform, bench.receiver.sample_rate_hz, bench.carrier_hz)
        receiver = SrsReceiver(recording, sounding, corrections, index)
    else:
        receiver = _Receiver(recording, waveform, corrections)
    for stage in recording.stages:
        if stage.frames:  # They were kept in place of its samples.
            for frames, link in recording.kept_frames(stage):
                yield Part(frames, stage, tuple(stage.bursts), repeat(link).__next__)
        elif stage.record.kind == "search":
            receiver.search(stage)
        elif stage.record.kind == "s":
            yield receiver.s_frames(stage)
        else:
            yield from receiver.c_frames(stage)


class _Receiver:
    """What carries over from stage to stage: the carrier offset that the search found."""

    def __init__(self, recording: Recording, waveform: Waveform, corrections: Corrections) -> None:
        header = recording.header
        self._recording = recording
        self._header, self._waveform = header, waveform
        self._corrections = corrections
        self._rate_hz = header.bench.receiver.sample_rate_hz
        self._spacing_hz = self._rate_hz / waveform.fft_size
        self._offset = 0.0
        reach = math.ceil(MOST_PPM * 1e-6 * header.bench.carrier_hz / self._spacing_hz)
        reach = min(reach, waveform.fft_size // 2 - 1)
        self._whole = range(-reach, reach + 1)

    def search(self, stage: RecordedStage) -> None:
        if stage.record.signal == "pilot":
            samples = as_complex(Spans.of(stage).read(self._recording))
            self._offset = pilots.carrier_offset(samples, self._waveform, self._whole)

    def s_frames(self, stage: RecordedStage) -> Part:
        spans, shape = Spans.of(stage), (-1, stage.record.frame_spans)
        # In a cycle, S-frames follow their search at once.
        heard, offset = self._on_pilots(spans, drifting=bool(self._header.plan.repeat))
        symbols = heard.mean(axis=1).reshape(*shape, *heard.shape[2:])
        middle = spans.start + spans.length - heard.shape[1] * self._waveform.fft_size / 2
        middle = middle.reshape(shape)

        drift = offset * self._spacing_hz / self._header.bench.carrier_hz
        if len(intervals := np.unique(np.diff(middle[:, 0]))) == 1:
            drift = pilots.clock_drift(symbols, round(intervals[0]), self._waveform, drift)
        # Every frame has its slots at the same times after its first.
        slip = timing_correction(drift * (middle[0] - middle[0, 0]), self._waveform)
        weights = self._table(stage)[spans.entry]
        frames = self._frames(
            s_symbols=symbols * (slip * self._alignment(offset)),
            s_weights=weights.reshape(*shape, *weights.shape[1:]),
            s_time_s=middle / self._rate_hz,
        )
        return Part(frames, stage, spans.bursts)

    def c_frames(self, stage: RecordedStage) -> Iterator[Part]:
        every, table = Spans.of(stage), self._table(stage)
        pieces = min(math.ceil(len(every) * every.length / _PART_SAMPLES), len(every))
        for chosen in np.array_split(np.arange(len(every)), pieces):
            spans = every[chosen]
            receive = self._data_frames if stage.record.signal == "data" else self._pilot_frames
            symbols, middle, decoder = receive(spans)
            frames = self._frames(
                c_symbols=symbols,
                c_weights=table[spans.entry],
                c_time_s=middle / self._rate_hz,
                c_burst=spans.run,
            )
            yield Part(frames, stage, spans.bursts, decoder)

    def _data_frames(self, spans: Spans) -> tuple[Complex, Real, Decoder]:
        count, waveform, start = self._header.plan.c_symbols, self._waveform, spans.start
        raw = spans.read(self._recording)
        sync = synchronise(lambda n: as_complex(raw[n]), start, spans.run, waveform, self._whole)
        symbols = data.symbols(raw, sync, waveform, count, self._alignment(sync.offset))
        middle = start + sync.first_sample + count * waveform.symbol / 2
        return symbols, middle, partial(self._link, symbols, sync)

    def _pilot_frames(self, spans: Spans) -> tuple[Complex, Real, Decoder]:
        count = self._header.plan.c_symbols
        heard, offset = self._on_pilots(spans, drifting=True)
        middle = spans.start + spans.length - count * self._waveform.fft_size / 2
        return np.multiply(heard[:, -count:], self._alignment(offset), order="C"), middle, None

    def _on_pilots(self, spans: Spans, drifting: bool) -> tuple[Complex, float]:
        """The channel in each period of each span, and the carrier offset that was taken off."""
        samples, start = as_complex(spans.read(self._recording)), spans.start
        offset = self._offset
        if drifting:  # The search may be hours old, and a crystal drifts as it warms.
            offset = pilots.drifted_offset(samples, self._waveform, offset)
        return pilots.symbols(samples, start - start[0], self._waveform, offset), offset

    def _link(self, symbols: Complex, sync: Synchronisation) -> LinkQuality | None:
        chain = np.zeros(len(symbols), dtype=int)
        if self._header.timing == "dwell":  # either chain may be the one held on the LoS
            chain = power(symbols).sum(axis=(1, 3)).argmax(axis=1)
        beam = symbols[np.arange(len(symbols)), :, chain]
        return decode(beam, sync, self._waveform, self._spacing_hz)

    def _table(self, stage: RecordedStage) -> Complex:
        return self._corrections.array.weights(stage.codes)

    def _alignment(self, offset: float) -> Complex:
        """From the converter's steps to shares of full scale, with chain 1's extra delay undone.

        That delay is met with the carrier ``offset`` still on.
        """
        delay_s = np.array([0.0, self._corrections.chain_delay_s])
        turn = rotations(np.outer(delay_s, (self._waveform.bins + offset) * self._spacing_hz))
        return turn / np.float32(self._header.bench.receiver.full_scale)

    def _frames(self, **stage: Any) -> Frames:
        return Frames(
            carrier_hz=self._header.bench.carrier_hz,
            subcarrier_hz=self._waveform.bins * self._spacing_hz,
            element_m=np.array(self._corrections.array.element_m),
            symbol_s=self._waveform.symbol / self._rate_hz,
            steering=self._corrections.steering,
            element_error_deg=self._corrections.element_error_deg,
            pointing_error_deg=self._corrections.pointing_error_deg,
            chain_error_deg=chain_error_deg(self._header),
            **stage,
        )
