"""A run that repeats one program: its plan for each bench, and what it records."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from isac.drivers import DeviceError, ScheduleError, SlotCountError
from isac.drivers.emulator import Scene
from isac.drivers.emulator.devices import EmulatedArray, EmulatedTransmitter
from isac.drivers.emulator.iio.kit import serve_kit
from isac.drivers.emulator.sequencer.board import BoardFault
from isac.drivers.emulator.sequencer.kit import serve_sequencer
from isac.testbed import load_bench, load_frames, sense
from isac.testbed.bench import parse_bench
from isac.testbed.formats.recording import open_recording
from isac.testbed.scheduler import compile_plan
from isac.testbed.sensing import host
from tests.benches import LONE, X_BAND, assert_found, emulated
from tests.drivers.adi.rig import isac

EXAMPLES = Path(__file__).parents[3] / "examples"
REPEAT = {"repeat": True}
MOVER = {"aoa_deg": -30, "delay_s": 100e-9, "doppler_hz": 120, "power_db": -10}
SCENE = Scene(snr_db=25, path=[*LONE, MOVER])


def compiled(bench, tracking=True):
    setup = load_bench(bench)
    return compile_plan(setup.sensing, setup.waveform, setup.describe(), tracking=tracking)


@pytest.mark.parametrize(
    ("bench", "kind", "passes_a_second"),
    [
        ("emulator", "s", 15),
        (emulated(X_BAND), "s", 15),
        (emulated(array={"timing": "host", "elements": 8}), "c", 10),
        (EXAMPLES / "sequencer.toml", "s", 15),
        (EXAMPLES / "phaser.toml", "c", 7),
    ],
)
def test_following_people_gets_one_program_that_a_walker_does_not_alias(
    bench, kind, passes_a_second
):
    schedule = compiled(bench)
    assert [(s.kind, s.signal) for s in schedule.preview()] == [
        ("search", "pilot"),
        (kind, "pilot"),
    ]
    assert passes_a_second <= 1 / schedule.cycle_s < 20
    assert schedule.size.samples == schedule.preview()[-1].samples
    assert schedule.alias_free_m_s > 5.9
    assert not compiled(bench, tracking=False).plan.repeat


@pytest.mark.parametrize("keys", [{"repeat": False}, {"method": "ab2fm"}])
def test_people_may_be_followed_with_the_paper_s_cycle(keys):
    assert [s.kind for s in compiled(emulated(sensing=keys)).preview()] == ["search", "s", "c"]


@pytest.mark.parametrize(("options", "speed"), [([], "8.8 m/s"), (["--track"], "3 m/s")])
def test_the_timeline_gives_the_speed_that_is_free_of_aliases(capsys, options, speed):
    """At 26 GHz and 327.68 µs, a path may change by λ / 2 in an interval: 17.6 m/s."""
    assert isac("timeline", "emulator", *options) == 0
    assert f"none up to a speed of {speed}" in capsys.readouterr().out


def counting(monkeypatch, kind, method):
    calls, real = [], getattr(kind, method)
    monkeypatch.setattr(kind, method, lambda *given: calls.append(1) or real(*given))
    return calls


def test_the_bench_is_loaded_once_and_never_pauses(tmp_path, monkeypatch):
    loads = counting(monkeypatch, EmulatedArray, "load")
    starts = counting(monkeypatch, EmulatedTransmitter, "start")
    result = sense(emulated(sensing=REPEAT), tmp_path, scene=SCENE, duration_s=0.15)
    assert (len(loads), len(starts)) == (2, 1)  # the search has a table of its own
    intervals_s = np.diff(load_frames(tmp_path).s_time_s[:, 0])
    assert len(intervals_s) == 3 * 62 - 1
    assert np.ptp(intervals_s) < 1e-12
    assert result.paths[1].doppler_hz == pytest.approx(120, abs=1)


def test_a_pass_of_dwells_visits_each_beam_several_times_and_so_finds_a_slow_mover(tmp_path):
    """Within one dwell it turns by 11°, so a single scan takes it for several static paths."""
    scene = Scene(snr_db=20, path=[*LONE, MOVER | {"doppler_hz": 16}])
    bench = emulated(array={"timing": "host", "elements": 8, "wiring": "split"}, sensing=REPEAT)
    assert_found(sense(bench, tmp_path, scene=scene), scene, hz=2, ns=2)
    _, visits = np.unique(load_frames(tmp_path).c_weights[::3], axis=0, return_counts=True)
    assert len(visits) == 4
    assert visits.min() == visits.max() > 2


def test_the_carrier_offset_is_followed_without_another_search(tmp_path):
    """It drifts by a fifth of a subcarrier, which would leak -9 dB into the others."""
    scene = Scene(snr_db=50, path=LONE, source={"drift_hz_s": 3e6}, clock={"linewidth_hz": 0})
    bench = emulated(sensing=REPEAT | {"pass_s": 0.01})
    sense(bench, tmp_path, scene=scene, duration_s=0.2)
    magnitude = np.abs(load_frames(tmp_path).s_symbols[-1]).reshape(16, -1)
    strongest = magnitude[magnitude.mean(axis=1).argmax()]
    assert strongest.std() < 0.02 * strongest.mean()


@pytest.fixture
def no_workers(tool, monkeypatch):
    """The jobs run in this process, which starts them sooner."""
    tool("iio_info")
    real = host.Host.__init__
    monkeypatch.setattr(host.Host, "__init__", lambda *given: real(*given[:4], False))


@pytest.mark.usefixtures("no_workers")
def test_a_pluto_takes_one_short_buffer_for_each_s_frame_at_exact_times(tmp_path):
    with serve_sequencer(SCENE) as kit:
        bench = parse_bench(kit.tables | {"sensing": REPEAT}, "kit")
        result = sense(bench, tmp_path, duration_s=0.25)
        assert not kit.board.pins.armed
    passes = list(open_recording(tmp_path).stages)[1:]
    starts = np.array([[burst.global_index for burst in each.bursts] for each in passes])
    assert {burst.length for each in passes for burst in each.bursts} == {640}
    assert set(np.diff(starts).flat) == {74_875}
    assert np.diff(starts[:, 0]).max() / 30.72e6 < 0.07
    assert result.paths[1].doppler_hz == pytest.approx(120, abs=1)
    assert result.paths[1].aoa_deg == pytest.approx(-30, abs=1)


@pytest.mark.usefixtures("no_workers")
@pytest.mark.parametrize(
    ("doppler_hz", "kit_keys"), [(16, {}), (130, {"transmitter": "phaser", "firmware": "0.38"})]
)
def test_a_phaser_scans_as_fast_as_foretold_and_finds_one_mover(tmp_path, doppler_hz, kit_keys):
    """A dwell's frames need exact times, or a mover is found as several static paths."""
    scene = Scene(snr_db=25, path=[*LONE, MOVER | {"doppler_hz": doppler_hz}])
    with serve_kit(scene, **kit_keys) as kit:
        bench = parse_bench(kit.tables | {"sensing": REPEAT}, "kit")
        result = sense(bench, tmp_path, duration_s=0.2)
    starts = [each.bursts[0].global_index for each in open_recording(tmp_path).stages][1:]
    assert np.diff(starts) / 30.72e6 == pytest.approx(compiled(bench).cycle_s, rel=0.15)
    assert_found(result, scene, hz=2, ns=2)


def test_a_pluto_with_no_tdd_engine_is_not_left_to_find_nobody(tool, tmp_path):
    tool("iio_info")
    with serve_kit(SCENE) as kit:
        server = kit.radios.receiver_server
        server.description = server.description.replace(b"iio-axi-tdd-0", b"other")
        with pytest.raises(ScheduleError, match=r"firmware to 0\.38 or later"):
            sense(kit.tables, tmp_path / "run", source_m=4)
    assert not (tmp_path / "run").exists()


class Spoiler:
    """Makes the board miss a trigger in each of these passes."""

    def __init__(self, board, passes):
        self.passes, trigger = 0, board.trigger

        def spoiled(triggers_s):
            self.passes += bool(triggers_s)
            board.faults = {BoardFault.MISSED_TRIGGER} if self.passes in passes else set()
            return trigger(triggers_s)

        board.trigger = spoiled


@pytest.mark.usefixtures("no_workers")
def test_a_spoiled_pass_is_dropped_and_only_a_lasting_fault_ends_the_run(tmp_path, caplog):
    with serve_sequencer(SCENE) as kit:
        spoiler = Spoiler(kit.board, {2, 3, 5, 6, 7})
        with pytest.raises(SlotCountError, match="a trigger was missed"):
            sense(parse_bench(kit.tables | {"sensing": REPEAT}, "kit"), tmp_path, duration_s=9)
    assert spoiler.passes == 7
    assert [stage.record.kind for stage in open_recording(tmp_path).stages] == ["search", "s", "s"]
    assert caplog.text.count("A pass was dropped") == 4


@pytest.mark.parametrize("keys", [{}, REPEAT])
def test_an_array_that_ignores_its_beams_ends_the_run_and_silence_does_not(
    tmp_path, monkeypatch, keys
):
    load, bench = EmulatedArray.load, emulated(sensing=keys)
    monkeypatch.setattr(
        EmulatedArray, "load", lambda self, table: load(self, replace(table, phase=0 * table.phase))
    )
    with pytest.raises(DeviceError, match="does not follow its beams"):
        sense(bench, tmp_path / "stuck", scene=SCENE)
    monkeypatch.undo()
    assert not sense(bench, tmp_path / "silent", scene=Scene(snr_db=-60, path=LONE)).paths
