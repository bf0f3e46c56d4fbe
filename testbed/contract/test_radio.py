"""A receiver returns fresh samples on an honest clock, and a transmitter obeys at once."""

from itertools import pairwise

import numpy as np
import pytest

from isac.drivers import Burst, Program, ScheduleError, Slot, dwells
from isac.drivers.emulator import Scene
from isac.drivers.interface.array import Complex
from isac.testbed.contract.probe import (
    NOISE_COHERENCE,
    SAMPLES,
    Probe,
    Reception,
    apart_deg,
    coherence,
    correlation,
    fell_silent,
    tone_at,
)

_HOLD = (Slot(0, 0),)


@pytest.fixture
def _own_source(truth: Scene | None) -> None:
    if truth and truth.source.kind != "transmitter":
        pytest.skip("the scene's source is not the bench's transmitter")


def test_captures_have_the_length_and_range_asked_for(probe: Probe, source: Reception) -> None:
    lengths = [SAMPLES, 1001, 3 * SAMPLES]
    program = Program(source.beam, tuple(Burst(length, _HOLD) for length in lengths))
    captures = list(probe.bench.play(program))
    full_scale = probe.bench.receiver.spec.full_scale
    assert [capture.samples.shape for capture in captures] == [(n, 2, 2) for n in lengths]
    for capture in captures:
        assert capture.samples.dtype == np.int16
        assert -full_scale <= capture.samples.min() < capture.samples.max() < full_scale
        assert coherence(probe.signal(capture)[:, -500:]) > NOISE_COHERENCE, "the end is empty"


def test_a_capture_is_not_changed_by_the_next(probe: Probe, source: Reception) -> None:
    (first,) = probe.bench.play(dwells(source.beam, SAMPLES))
    kept = first.samples.copy()
    (second,) = probe.bench.play(dwells(source.beam, SAMPLES))
    assert np.array_equal(first.samples, kept), "copy the samples out of the device's buffer"
    assert not np.array_equal(second.samples, kept), "the same buffer came twice"


def test_capture_times_never_run_backwards(probe: Probe, source: Reception) -> None:
    program = Program(source.beam, (Burst(SAMPLES, _HOLD),) * 3)
    captures = [*probe.bench.play(program), *probe.bench.play(program)]
    stamped = probe.bench.receiver.spec.timestamps
    assert [capture.exact for capture in captures] == [stamped] * 6
    gaps = [late.start - early.start for early, late in pairwise(captures)]
    assert min(gaps) >= (SAMPLES if stamped else 1), f"captures began {gaps} samples apart"


@pytest.mark.isac_needs("timestamps")
def test_bursts_keep_their_interval(probe: Probe, source: Reception) -> None:
    after = SAMPLES + probe.bench.receiver.spec.samples(0.1 + probe.array.shortest_slot_s)
    bursts = (Burst(SAMPLES, _HOLD), *(Burst(SAMPLES, _HOLD, after=after + n) for n in (0, 7)))
    starts = [capture.start for capture in probe.bench.play(Program(source.beam, bursts))]
    assert list(np.diff(starts)) == [after, after + 7]


def test_a_burst_that_is_too_long_is_a_named_error(probe: Probe, source: Reception) -> None:
    with pytest.raises(ScheduleError):
        next(probe.bench.play(dwells(source.beam, probe.bench.receiver.spec.longest_burst + 1)))


def test_an_abandoned_program_leaves_nothing_behind(probe: Probe, source: Reception) -> None:
    flipped, factor = probe.turned(source.beam, 1, 0.5)
    first = next(probe.bench.play(Program(source.beam, (Burst(SAMPLES, _HOLD),) * 4)))
    before, after = correlation(probe.signal(first), 1), correlation(probe.listen([flipped])[0], 1)
    assert apart_deg(after / before, factor) < 90


@pytest.mark.isac_needs("transmitter")
@pytest.mark.usefixtures("_own_source")
def test_stop_silences_at_once_and_may_be_repeated(probe: Probe, source: Reception) -> None:
    transmitter = probe.bench.transmitter
    for _ in range(2):
        transmitter.start(probe.waveform)
        on = probe.listen([source.beam])
        transmitter.stop()
        transmitter.stop()
        off = probe.listen([source.beam])
        assert coherence(on) > NOISE_COHERENCE, "nothing is heard after start()"
        assert fell_silent(on, off), "the source is heard after stop()"


@pytest.mark.isac_needs("transmitter")
@pytest.mark.usefixtures("_own_source")
def test_a_waveform_replaces_the_last_and_is_not_mirrored(probe: Probe, source: Reception) -> None:
    """Two tones are compared, so that the offset between the carriers drops out."""
    heard = []
    for share in (-1 / 16, 1 / 16):
        probe.bench.transmitter.start(_tone(share))
        heard.append(tone_at(probe.listen([source.beam])[0]))
    rise = (heard[1] - heard[0] + 0.5) % 1 - 0.5
    assert rise == pytest.approx(1 / 8, abs=0.01), (
        "a tone was raised by an eighth of the sample rate; a fall means a mirrored spectrum"
    )


def _tone(share_of_rate: float) -> Complex:
    return np.asarray(0.2 * np.exp(2j * np.pi * share_of_rate * np.arange(1024)))
