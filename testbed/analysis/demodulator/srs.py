"""A recording of UEs' SRS as frames, one UE at a time."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from isac.testbed.analysis.corrections import Corrections, chain_error_deg
from isac.testbed.analysis.demodulator.part import Part
from isac.testbed.dsp.base import Complex, Integer, Real
from isac.testbed.dsp.phasors import rotations
from isac.testbed.estimator import Frames
from isac.testbed.formats.recording import RecordedStage, Recording
from isac.testbed.formats.recording.metadata import BurstRecord
from isac.testbed.nr.carrier import search_offsets
from isac.testbed.nr.events import Events, screen
from isac.testbed.nr.receiver import Lock, Reception, receive, synchronise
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
        recording, sounding, ue = self._recording, self._sounding, self._ue
        locked = recording.header.timing == "slots"
        kept, entries, runs, events = [], [], [], Events(ue)
        for bursts, lock, receptions in _received(
            _Stage.of(recording, sounding, stage, self._search)
        ):
            if lock is None:
                missed = len(bursts) if locked else bursts[0].length // sounding.period
                events += Events(ue, occasions=missed, skipped=missed)
                continue
            heard = receptions[ue]
            entry = np.array([span.entry for burst in bursts for span in burst.spans])[heard.spans]
            usable, counted = screen(heard, entry[:, 0], sounding, ue)
            missed = len(bursts) - len(usable) if locked else 0
            events += counted + Events(ue, occasions=missed, unsettled=missed)
            kept.append(heard := heard[usable])
            heard.channel[:] *= self._alignment(lock.offsets[ue])
            entries.append(entry[usable])
            runs += [0 if bursts[0].exact else bursts[0].global_index] * len(entries[-1])
        table = self._corrections.array.weights(stage.codes)
        if not runs:
            return (*self._silence(stage, table), events)
        return Reception.joined(kept), table[np.concatenate(entries)], np.array(runs), events

    def _silence(
        self, stage: RecordedStage, table: NDArray[Any]
    ) -> tuple[Reception, NDArray[Any], Integer]:
        """An empty frame for each burst, so that a stage with no signal still gives a result."""
        spans = np.array([burst.spans for burst in stage.bursts])
        middles = spans[..., :2].mean(axis=2) + [[burst.global_index] for burst in stage.bursts]
        empty = Reception.empty(middles, len(self._subcarrier_hz))
        return empty, table[spans[..., 2]], np.zeros(len(spans), dtype=int)

    def _alignment(self, offset: float) -> Complex:
        """From the converter's steps to shares of full scale, with chain 1's extra delay undone.

        That delay is met with the carrier ``offset`` still on.
        """
        heard_hz = self._subcarrier_hz + offset * self._sounding.srs.spacing_hz
        turn = rotations(np.outer([0, self._corrections.chain_delay_s], heard_hz))
        return turn / np.float32(self._recording.header.bench.receiver.full_scale)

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
    return _searched(_Stage.of(recording, sounding, search))


@dataclass(frozen=True)
class _Stage:
    """A stage as the key of a cache. It is equal to itself however its recording was opened."""

    identity: tuple[Path, datetime, int, int]
    sounding: Sounding = field(compare=False)
    recording: Recording = field(compare=False)
    bursts: Sequence[BurstRecord] = field(compare=False)
    search: RecordedStage | None = field(compare=False)

    @classmethod
    def of(
        cls,
        recording: Recording,
        sounding: Sounding,
        stage: RecordedStage,
        search: RecordedStage | None = None,
    ) -> Self:
        bursts = stage.bursts
        identity = recording.path, recording.header.started, bursts[0].global_index, len(bursts)
        return cls(identity, sounding, recording, bursts, search)


@lru_cache(maxsize=4)
def _searched(search: _Stage) -> Real | None:
    each = (samples_of(search.recording, [burst]) for burst in search.bursts)
    found = (search_offsets(samples, search.sounding) for samples in each)
    return next((offsets for offsets in found if offsets is not None), None)


@lru_cache(maxsize=4)
def _received(stage: _Stage) -> list[tuple[Sequence[BurstRecord], Lock | None, list[Reception]]]:
    """All UEs, in each set of bursts that is synchronised as one. The UEs' links share this."""
    recording, sounding = stage.recording, stage.sounding
    rough = searched_offsets(recording, sounding, stage.search) if stage.search else None
    locked = recording.header.timing == "slots"
    window, found = window_of(sounding, stage.bursts[0].spans, locked), []
    for bursts in [stage.bursts] if locked else [[burst] for burst in stage.bursts]:
        samples = samples_of(recording, bursts)
        lock = None if rough is None else synchronise(samples, sounding, window, rough)
        found.append((bursts, lock, receive(samples, sounding, window, lock) if lock else []))
    return found
