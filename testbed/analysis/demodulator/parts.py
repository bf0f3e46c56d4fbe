"""A recording as a stream of frames, in parts small enough to keep memory bounded."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np

from isac.calibration import Calibration
from isac.testbed.analysis.corrections import Corrections, chain_error_deg
from isac.testbed.analysis.demodulator import data, pilots
from isac.testbed.analysis.demodulator.dsp import MOST_PPM, phasor, power, timing_correction
from isac.testbed.analysis.demodulator.link import decode
from isac.testbed.analysis.demodulator.synchronisation import Synchronisation, synchronise
from isac.testbed.dsp.base import Complex, Integer, Real
from isac.testbed.estimator import Frames
from isac.testbed.formats.link_quality import LinkQuality
from isac.testbed.formats.recording import RecordedStage, Recording
from isac.testbed.formats.recording.metadata import BurstRecord
from isac.testbed.scheduler import Span

Spans: TypeAlias = Sequence[tuple[BurstRecord, Span]]
Decoder: TypeAlias = Callable[[], LinkQuality | None] | None

_PART_SAMPLES = 1 << 20


@dataclass(frozen=True, eq=False)
class Part:
    """Frames of one stage, with the bursts that they come from."""

    frames: Frames
    stage: RecordedStage
    bursts: tuple[BurstRecord, ...]
    _decoder: Decoder = None

    @cached_property
    def link(self) -> LinkQuality | None:
        """The payload's quality. Sensing does not need it, so it is decoded only when asked for."""
        return self._decoder() if self._decoder else None


def demodulate(recording: Recording, calibration: Calibration | None) -> Iterator[Part]:
    """The recording's S-frames and C-frames in order, with the weights that really applied."""
    receiver = _Receiver(recording, calibration)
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

    def __init__(self, recording: Recording, calibration: Calibration | None) -> None:
        header = recording.header
        self._recording = recording
        self._header, self._waveform = header, header.waveform
        self._corrections = Corrections.of(header.bench, header.plan, calibration)
        self._rate_hz = header.bench.receiver.sample_rate_hz
        self._spacing_hz = self._rate_hz / header.waveform.fft_size
        self._offset = 0.0
        reach = math.ceil(MOST_PPM * 1e-6 * header.bench.carrier_hz / self._spacing_hz)
        reach = min(reach, header.waveform.fft_size // 2 - 1)
        self._whole = range(-reach, reach + 1)

    def search(self, stage: RecordedStage) -> None:
        if stage.record.signal == "pilot":
            samples = self._recording.read(stage.spans)
            self._offset = pilots.carrier_offset(samples, self._waveform, self._whole)

    def s_frames(self, stage: RecordedStage) -> Part:
        samples, start = self._recording.read(stage.spans), _starts(stage)
        shape = (-1, stage.record.frame_spans)
        offset = self._offset_of(samples)
        heard = pilots.symbols(samples, start - start[0], self._waveform, offset)
        symbols = heard.mean(axis=1).reshape(*shape, *heard.shape[2:])
        middle = start + samples.shape[-1] - heard.shape[1] * self._waveform.fft_size / 2
        middle = middle.reshape(shape)

        drift = offset * self._spacing_hz / self._header.bench.carrier_hz
        if len(intervals := np.unique(np.diff(middle[:, 0]))) == 1:
            drift = pilots.clock_drift(symbols, round(intervals[0]), self._waveform, drift)
        symbols = symbols * timing_correction(drift * (middle - middle[:, :1]), self._waveform)
        weights = self._weights(stage)
        frames = self._frames(
            s_symbols=symbols * self._alignment(offset),
            s_weights=weights.reshape(*shape, *weights.shape[1:]),
            s_time_s=middle / self._rate_hz,
        )
        return Part(frames, stage, tuple(stage.bursts))

    def c_frames(self, stage: RecordedStage) -> Iterator[Part]:
        spans, starts, weights = stage.spans, _starts(stage), self._weights(stage)
        # Frames share a number for as long as the time between them is exact.
        runs = np.array([0 if burst.exact else burst.global_index for burst, _ in spans])
        pieces = math.ceil(len(spans) * (spans[0][1].stop - spans[0][1].start) / _PART_SAMPLES)
        for chosen in np.array_split(np.arange(len(spans)), min(pieces, len(spans))):
            piece = spans[chosen[0] : chosen[-1] + 1]
            if stage.record.signal == "data":
                symbols, middle, decoder = self._on_data(piece, starts[chosen], runs[chosen])
            else:
                symbols, middle, decoder = self._on_pilots(piece, starts[chosen])
            frames = self._frames(
                c_symbols=symbols,
                c_weights=weights[chosen],
                c_time_s=middle / self._rate_hz,
                c_burst=runs[chosen],
            )
            bursts = {burst.global_index: burst for burst, _ in piece}
            yield Part(frames, stage, tuple(bursts.values()), decoder)

    def _on_data(self, spans: Spans, start: Integer, run: Integer) -> tuple[Complex, Real, Decoder]:
        count, waveform, recording = self._header.plan.c_symbols, self._waveform, self._recording
        sync = synchronise(
            lambda frames: recording.read([spans[frame] for frame in frames]),
            *(start, run, waveform, self._whole),
        )
        gain = self._alignment(sync.offset) / self._header.bench.receiver.full_scale
        symbols = data.symbols(recording.read_raw(spans), sync, waveform, count, gain)
        middle = start + sync.first_sample + count * waveform.symbol / 2
        return symbols, middle, partial(self._link, symbols, sync)

    def _on_pilots(self, spans: Spans, start: Integer) -> tuple[Complex, Real, None]:
        count, size = self._header.plan.c_symbols, self._waveform.fft_size
        samples = self._recording.read(spans)
        offset = self._offset_of(samples)
        symbols = pilots.symbols(samples, start - start[0], self._waveform, offset)
        middle = start + samples.shape[-1] - count * size / 2
        aligned = np.multiply(symbols[:, -count:], self._alignment(offset), order="C")
        return aligned, middle, None

    def _offset_of(self, samples: Complex) -> float:
        """A program that repeats has only one search, and a crystal drifts as it warms."""
        if self._header.plan.repeat:
            return pilots.drifted_offset(samples, self._waveform, self._offset)
        return self._offset

    def _link(self, symbols: Complex, sync: Synchronisation) -> LinkQuality | None:
        chain = np.zeros(len(symbols), dtype=int)
        if self._header.timing == "dwell":  # either chain may be the one held on the LoS
            chain = power(symbols).sum(axis=(1, 3)).argmax(axis=1)
        beam = symbols[np.arange(len(symbols)), :, chain]
        return decode(beam, sync, self._waveform, self._spacing_hz)

    def _weights(self, stage: RecordedStage) -> Complex:
        table = self._corrections.array.weights(stage.codes)
        return table[[span.entry for _, span in stage.spans]]

    def _alignment(self, offset: float) -> Complex:
        """The factors that undo chain 1's extra delay, met with the carrier ``offset`` on."""
        delay_s = np.array([0.0, self._corrections.chain_delay_s])
        return phasor(np.outer(delay_s, (self._waveform.bins + offset) * self._spacing_hz))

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


def _starts(stage: RecordedStage) -> Integer:
    return np.array([burst.global_index + span.start for burst, span in stage.spans])
