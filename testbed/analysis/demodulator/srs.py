"""A recording of UEs' SRS as frames, one UE at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac.testbed.analysis.corrections import Corrections, chain_error_deg
from isac.testbed.analysis.demodulator.dsp import phasor
from isac.testbed.analysis.demodulator.part import Part
from isac.testbed.dsp.base import Integer, Real
from isac.testbed.estimator import Frames
from isac.testbed.formats.recording import RecordedStage, Recording
from isac.testbed.formats.recording.metadata import BurstRecord
from isac.testbed.nr.carrier import search_offsets
from isac.testbed.nr.events import Events, screen
from isac.testbed.nr.receiver import Reception, receive, synchronise
from isac.testbed.nr.samples import Samples
from isac.testbed.nr.separation import Window, quiet_gate
from isac.testbed.nr.sounding import Sounding
from isac.testbed.scheduler import Span
from isac.testbed.scheduler.occasions import C_FRAME_SYMBOLS


class SrsReceiver:
    """What carries over from stage to stage: the latest search, which gives the carriers roughly.

    Args:
        ue: counted from 0.
    """

    def __init__(
        self, recording: Recording, sounding: Sounding, corrections: Corrections, ue: int
    ) -> None:
        self._recording, self._sounding, self._ue = recording, sounding, ue
        self._corrections = corrections
        self._subcarrier_hz = quiet_gate(sounding, ue).bins * sounding.srs.spacing_hz
        self._search: RecordedStage | None = None

    def search(self, stage: RecordedStage) -> None:
        self._search = stage

    def s_frames(self, stage: RecordedStage) -> Part:
        heard, weights, _, events = self._receive(stage)
        frames = self._frames(
            s_symbols=heard.channel, s_weights=weights, s_time_s=self._seconds(heard.middles)
        )
        return Part(frames, stage, tuple(stage.bursts), events=events)

    def c_frames(self, stage: RecordedStage) -> list[Part]:
        heard, weights, run, events = self._receive(stage)
        frames = self._frames(
            c_symbols=heard.channel.mean(axis=1, keepdims=True),
            c_weights=weights[:, 0],
            c_time_s=self._seconds(heard.middles.mean(axis=1)),
            c_burst=run,
        )
        return [Part(frames, stage, tuple(stage.bursts), events=events)]

    def _receive(self, stage: RecordedStage) -> tuple[Reception, NDArray[Any], Integer, Events]:
        """The usable occasions, with each symbol's weights and each occasion's exact run."""
        recording, sounding, header = self._recording, self._sounding, self._recording.header
        rough = searched_offsets(recording, sounding, self._search) if self._search else None
        locked = header.timing == "slots"
        window = window_of(sounding, stage.bursts[0].spans, locked)
        kept, entries, runs, events = [], [], [], Events(self._ue)
        for bursts in [stage.bursts] if locked else [[burst] for burst in stage.bursts]:
            samples = samples_of(recording, bursts)
            lock = None if rough is None else synchronise(samples, sounding, window, rough)
            if lock is None:
                missed = len(bursts) if locked else bursts[0].length // sounding.period
                events += Events(self._ue, occasions=missed, skipped=missed)
                continue
            heard = receive(samples, sounding, window, lock, self._ue)
            entry = np.array([span.entry for burst in bursts for span in burst.spans])[heard.spans]
            usable, counted = screen(heard, entry[:, 0], sounding, self._ue)
            missed = len(bursts) - len(usable) if locked else 0
            events += counted + Events(self._ue, occasions=missed, unsettled=missed)
            kept.append(_aligned(heard[usable], lock.offsets[self._ue], *self._chain_delay))
            entries.append(entry[usable])
            runs += [0 if bursts[0].exact else bursts[0].global_index] * len(entries[-1])
        table = self._corrections.array.weights(stage.codes)
        if not runs:
            return (*self._silence(stage, table), events)
        heard = Reception.joined(kept)
        heard.channel[:] /= header.bench.receiver.full_scale
        return heard, table[np.concatenate(entries)], np.array(runs), events

    def _silence(
        self, stage: RecordedStage, table: NDArray[Any]
    ) -> tuple[Reception, NDArray[Any], Integer]:
        """An empty frame for each burst, so that a stage with no signal still gives a result."""
        spans = np.array([burst.spans for burst in stage.bursts])
        middles = spans[..., :2].mean(axis=2) + [[burst.global_index] for burst in stage.bursts]
        empty = Reception.empty(middles, len(self._subcarrier_hz))
        return empty, table[spans[..., 2]], np.zeros(len(spans), dtype=int)

    @property
    def _chain_delay(self) -> tuple[float, Real]:
        """In periods of the subcarrier spacing, and the subcarriers in the same units."""
        spacing_hz = self._sounding.srs.spacing_hz
        return self._corrections.chain_delay_s * spacing_hz, self._subcarrier_hz / spacing_hz

    def _seconds(self, samples: Real) -> Real:
        return samples / self._sounding.rate_hz

    def _frames(self, **stage: Any) -> Frames:
        corrections = self._corrections
        return Frames(
            carrier_hz=self._sounding.carrier_hz,
            subcarrier_hz=self._subcarrier_hz,
            element_m=np.array(corrections.array.element_m),
            symbol_s=self._sounding.symbol / self._sounding.rate_hz,
            steering=corrections.steering,
            element_error_deg=corrections.element_error_deg,
            pointing_error_deg=corrections.pointing_error_deg,
            chain_error_deg=chain_error_deg(self._recording.header),
            **stage,
        )


def window_of(sounding: Sounding, spans: Sequence[Span], locked: bool) -> Window:
    """For a burst with these spans."""
    if len(spans) > 1:
        settling = sounding.symbol - (spans[0].stop - spans[0].start)
        return Window.switched(sounding, min(len(spans), sounding.srs.symbols), settling)
    return Window.whole(sounding, min(sounding.srs.symbols, C_FRAME_SYMBOLS) if locked else None)


def samples_of(recording: Recording, bursts: Sequence[BurstRecord]) -> Samples:
    """Of bursts that have one length, and exact times between them."""
    raw = recording.read_raw([(burst, Span(0, bursts[0].length, 0)) for burst in bursts])
    starts = [burst.global_index for burst in bursts]
    return Samples.of_bursts(raw, starts, [burst.spans for burst in bursts])


def searched_offsets(
    recording: Recording, sounding: Sounding, search: RecordedStage
) -> Real | None:
    """Each UE's carrier offset. It is kept, since a live run asks for it in every pass."""
    first = search.bursts[0].global_index
    return _searched(_Search(recording.header.started, first, sounding, recording, search))


@dataclass(frozen=True)
class _Search:
    started: datetime
    first: int
    sounding: Sounding
    recording: Recording = field(compare=False)
    stage: RecordedStage = field(compare=False)


@lru_cache(maxsize=4)
def _searched(search: _Search) -> Real | None:
    each = (samples_of(search.recording, [burst]) for burst in search.stage.bursts)
    found = (search_offsets(samples, search.sounding) for samples in each)
    return next((offsets for offsets in found if offsets is not None), None)


def _aligned(heard: Reception, offset: float, delay: float, bins: Real) -> Reception:
    """Without chain 1's extra delay, which is met with the carrier ``offset`` still on."""
    return replace(heard, channel=heard.channel * phasor(np.outer([0, delay], bins + offset)))
