from pathlib import Path

import numpy as np
import pytest

from isac.drivers import ArraySpec, ScheduleError, SlotTooShortError
from isac.drivers.interface.pace import pace
from isac.testbed import timeline
from isac.testbed.scheduler import Aim
from isac.testbed.sensing.run import schedule_for
from tests.benches import X_BAND, emulated

EXAMPLES = Path(__file__).parents[3] / "examples"
AIM = Aim((20.0, -35.0), (0.0, -6.0), 20.0)


def gains(schedule, stage, aoa_deg):
    """``(frames, 2)``: each C-frame's power gain towards an angle, as a share of the most."""
    weights = schedule.bench.array.weights(stage.program.table)
    weights = weights[[span.entry for spans in stage.spans for span in spans]]
    steering = np.exp(-1j * np.pi * np.arange(16) * np.sin(np.radians(aoa_deg)))
    return np.abs(weights.conj() @ steering) ** 2 / np.sum(np.abs(weights) ** 2, axis=-1) / 16


def test_an_s_frame_switches_both_chains_each_slot_and_marks_the_settling():
    schedule = schedule_for(emulated(sensing={"slot_symbols": 2}))
    stage = schedule.s_frames()
    burst = stage.program.bursts[1]
    assert [(slot.start, slot.entry) for slot in burst.slots] == [(272 * m, m) for m in range(8)]
    assert stage.spans[1] == tuple((272 * m + 20, 272 * (m + 1), m) for m in range(8))
    assert (burst.after, stage.frames) == (65536, 12)
    beams = schedule.bench.array.weights(stage.program.table).reshape(16, 16)
    np.testing.assert_allclose(beams @ beams.conj().T, 16 * np.eye(16), atol=1e-9)


@pytest.mark.parametrize(("scan", "share"), [("aimed", 0.75), ("sweep", 0.0)])
def test_c_frames_hold_chain_0_on_the_los_while_chain_1_scans(scan, share):
    schedule = schedule_for(emulated(sensing={"scan": scan}))
    stage = schedule.c_frames(AIM, np.random.default_rng(0))
    assert gains(schedule, stage, 20)[:, 0].min() > 0.95
    assert gains(schedule, stage, -35)[:, 0].max() < 1e-4
    assert np.mean(gains(schedule, stage, -35)[:, 1] > 0.99) == share


def test_without_time_stamps_frames_share_a_burst_with_a_trigger_each():
    (burst,) = schedule_for(emulated(X_BAND)).s_frames().program.bursts
    assert burst.trigger_period == 10066
    assert [slot.start for slot in burst.slots[3:6]] == [240, 10066, 10146]


def test_a_slow_board_gets_dwells_in_which_the_chains_swap_roles():
    schedule = schedule_for(emulated(X_BAND, array={"timing": "host"}))
    search, stage = schedule.preview()
    assert (schedule.timing, search.kind, len(stage.program.bursts)) == ("dwell", "search", 8)
    phases = stage.program.table.phase[[burst.slots[0].entry for burst in stage.program.bursts]]
    assert not phases[:4, 0].any()
    assert not phases[4:, 1].any()
    assert len(np.unique(phases[:4, 1], axis=0)) == len(np.unique(phases[4:, 0], axis=0)) == 4


def test_the_slot_grows_to_what_the_board_needs():
    assert schedule_for(emulated(array={"settling_s": 1.2e-6})).slot_symbols == 3


@pytest.mark.parametrize(
    ("tables", "error", "message"),
    [
        (
            {"array": {"settling_s": 1e-6}, "sensing": {"slot_symbols": 1}},
            SlotTooShortError,
            "slot_symbols = 2",
        ),
        ({"array": {"shortest_slot_s": 1e-5}}, SlotTooShortError, 'timing = "dwell"'),
        (
            {"array": {"timing": "host"}, "sensing": {"timing": "slots"}},
            SlotTooShortError,
            "host sets",
        ),
        (
            {"array": {"timing": "host"}, "sensing": {"method": "ab2fm"}},
            ScheduleError,
            "needs S-frames",
        ),
        ({"array": {"table_size": 8}}, ScheduleError, "array holds 1 to 8"),
        ({"sensing": {"frame_interval_s": 1e-5}}, ScheduleError, "frame_interval_s"),
        (
            {"receiver": {"timestamps": False}, "sensing": {"s_frames": 200}},
            ScheduleError,
            "at most 128",
        ),
    ],
)
def test_what_the_bench_cannot_do_is_refused_before_anything_moves(tables, error, message):
    with pytest.raises(error, match=f"bench.toml: .*{message}"):
        schedule_for(emulated(**tables))


BENCHES = {
    "stamped slots": emulated(),
    "stamped dwells": emulated(array={"timing": "host"}),
    "buffered slots": emulated(X_BAND, sensing={"c_frames": 500}),
    "Phaser": EXAMPLES / "phaser.toml",
    "sequencer": EXAMPLES / "sequencer.toml",
}


@pytest.mark.parametrize("name", BENCHES)
def test_a_cycle_s_size_is_that_of_its_stages(name):
    schedule = timeline(BENCHES[name])
    programs = [stage.program for stage in schedule.preview()]
    bursts = [burst for program in programs for burst in program.bursts]
    weights = sum(program.table.phase.size for program in programs)
    assert schedule.size[:2] == (sum(burst.length for burst in bursts), len(bursts))
    assert weights <= schedule.size.weights <= 1.1 * weights
    array, receiver = schedule.bench.array, schedule.bench.receiver
    paced_s = sum(pace(program, array, receiver).total_s for program in programs)
    assert schedule.cycle_s == pytest.approx(paced_s, rel=0.02)


def test_a_plan_is_checked_and_a_huge_one_refused_without_encoding_a_beam(monkeypatch):
    monkeypatch.delattr(ArraySpec, "encode")
    assert schedule_for(emulated(sensing={"c_frames": 20_000})).size.bursts > 20_000
    huge = {"c_frames": 20_000, "c_symbols": 1024, "frame_interval_s": 0.01}
    with pytest.raises(ScheduleError, match="a cycle would capture"):
        schedule_for(emulated(sensing=huge))
