"""Emulated UEs, through schedules that are locked to them."""

import json

import numpy as np
import pytest

from isac.drivers import InputError, ScheduleError
from isac.drivers.emulator import load_scene
from isac.drivers.emulator.bench_out import bench_text
from isac.drivers.emulator.usrp.kit import serve_usrp
from isac.testbed import estimate, load_bench, sense, timeline, track, write_report
from isac.testbed.campaign.assessment import assessments
from isac.testbed.campaign.folder import open_campaign
from isac.testbed.cli.emulating import on_the_air
from isac.testbed.formats.recording import open_recording
from isac.testbed.formats.tracks import TRACKS
from tests.drivers.adi.rig import isac
from tests.testbed.nr.air import NARROW, NARROW_RADIO, NARROW_UE, UE, WAVEFORM

PATHS = [
    {"aoa_deg": 21.0},
    {"aoa_deg": -9.5, "delay_s": 133e-9, "doppler_hz": 512.0, "power_db": -7},
    {"aoa_deg": 48.0, "delay_s": 205e-9, "doppler_hz": -145.0, "power_db": -12},
]
RESTLESS = {"advance_every_s": 0.02, "power_every_s": 0.015}
EMULATED = {"array": {"driver": "emulator"}}


def errors(result, paths=PATHS):
    found = [(p.aoa_deg, p.doppler_hz, 1e9 * p.delay_s) for p in result.paths]
    true = [(p["aoa_deg"], p.get("doppler_hz", 0), 1e9 * p.get("delay_s", 0)) for p in paths]
    return abs(np.subtract(found, true)).max(axis=0)


def narrow(waveform=None, **tables):
    return EMULATED | {"radio": NARROW_RADIO, "waveform": NARROW | (waveform or {})} | tables


@pytest.mark.parametrize("ppm", [-20, 20])
def test_the_lock_holds_through_steps_at_the_largest_clock_offset(tmp_path, ppm):
    scene = {"snr_db": 10, "path": PATHS, "ue": [RESTLESS], "clock": {"carrier_ppm": ppm}}
    result = sense(EMULATED | {"waveform": WAVEFORM}, tmp_path, scene=scene, duration_s=0.15)
    assert (errors(result) < [0.5, 1, 0.5]).all()
    (counts,) = result.warnings  # and no occasion was out of lock
    assert ", 3 of timing advance" in counts
    stages = open_recording(tmp_path).stages
    assert [stage.record.kind for stage in stages] == ["search", "s", "s", "s"]
    starts = [burst.global_index for stage in stages[1:] for burst in stage.bursts]
    assert np.diff(starts).mean() == pytest.approx(76_800 * (1 - ppm * 1e-6), abs=0.1)


def test_the_real_drivers_lock_the_fast_bboxes_to_a_ue(tmp_path):
    scene = load_scene({"snr_db": 10, "path": PATHS, "ue": [{}], "clock": {"carrier_ppm": 17}})
    (tmp_path / "srs.toml").write_text(bench_text({"waveform": WAVEFORM}))
    with serve_usrp(scene, array="fast") as kit:
        tables = on_the_air(kit.tables, kit.medium.world, tmp_path / "srs.toml")
        (tmp_path / "bench.toml").write_text(bench_text(tables))
        result = sense(tmp_path / "bench.toml", tmp_path / "run", duration_s=0.1)
    assert (errors(result) < [0.5, 1, 0.5]).all()
    assert "out of lock" not in " ".join(result.estimate.warnings)
    stages = open_recording(tmp_path / "run").stages[1:]
    gaps = np.diff([burst.global_index for stage in stages for burst in stage.bursts])
    assert abs(gaps - 76_798.7).max() < 2


@pytest.mark.parametrize(
    ("symbols", "sensing", "kind"),
    [(4, {}, "s"), (2, {}, "c"), (1, {}, "c"), (4, {"timing": "dwell"}, "c")],
)
def test_our_own_transmitter_plays_srs_under_every_schedule(tmp_path, symbols, sensing, kind):
    bench = narrow({"symbols": symbols}, sensing=sensing)
    result = sense(bench, tmp_path, scene={"snr_db": 20, "path": PATHS}, seed=2)
    assert (errors(result) < [0.5, 1, 1]).all()
    assert open_recording(tmp_path).stages[-1].record.kind == kind


def test_the_silence_between_occasions_does_not_raise_the_power(tmp_path):
    snrs_db = [
        sense(narrow({"period_slots": n}), tmp_path / f"{n}", scene={"path": PATHS}).estimate.snr_db
        for n in (5, 10)
    ]
    assert snrs_db[0] == pytest.approx(snrs_db[1], abs=0.5)


def test_each_ue_has_its_own_paths(tmp_path):
    own = [{"aoa_deg": -30.0}, {"aoa_deg": 5.0, "delay_s": 150e-9, "doppler_hz": -260.0}]
    own[1]["power_db"] = -8
    ues = [NARROW_UE, NARROW_UE | {"comb_offset": 1}, NARROW_UE | {"cyclic_shift": 7}]
    apart = [{"carrier_ppm": 0.05}, {"path": own, "carrier_ppm": -0.05, "power_db": -6}]
    run = tmp_path / "run"
    sense(narrow({"ue": ues}), run, scene={"snr_db": 20, "path": PATHS, "ue": apart})
    for ue, paths in ((1, PATHS), (2, own)):
        assert (errors(next(estimate(run, ue=ue)), paths) < [0.5, 1, 1]).all()
    silent = next(estimate(run, ue=3))
    assert not silent.paths
    assert silent.estimate.warnings[0].startswith("UE 3: its SRS was not heard")
    write_report(run, tmp_path / "report.html")
    assert "5G NR SRS at 120 kHz from 3 UEs" in (tmp_path / "report.html").read_text()


def test_the_tracker_has_a_link_for_each_ue_live_and_from_a_site_file(tmp_path):
    places = [[0.5, 4.0], [-2.5, 3.0]]
    scene = {
        "snr_db": 20,
        "room": {"source_at_m": places[0]},
        "person": [{"route_m": [[2.0, 2.0], [2.0, 6.0]]}],
        "ue": [{}, {"at_m": places[1]}],
    }
    area_m = [-3.5, 3.5, 0, 7]
    tracking = {"source_at_m": places[0], "other_ues_at_m": places[1:], "area_m": area_m}
    bench = narrow({"ue": [NARROW_UE, NARROW_UE | {"comb_offset": 1}]}, tracking=tracking)
    sense(bench, tmp_path / "run", scene=scene, duration_s=0.6)
    links = (
        f'[[link]]\ninput = "run"\nue = {ue}\narray_at_m = [0, 0]\nfacing_deg = 0\n'
        f"source_at_m = {at_m}\n"
        for ue, at_m in enumerate(places, start=1)
    )
    (tmp_path / "site.toml").write_text(f"area_m = {area_m}\n{''.join(links)}")
    *earlier, last = track(tmp_path / "site.toml")
    assert [link.source_at_m for link in last.links] == [tuple(at_m) for at_m in places]
    (person,) = last.tracks
    for update in earlier:  # Each UE's counts take one line at most.
        assert sum("link 2: UE 2" in text for text in update.warnings) <= 1
    # A delay cell is 13 m of path here, so after this short time only the angle is exact.
    assert person.aoa_deg == pytest.approx(np.degrees(np.arctan2(2, 2 + last.time_s)), abs=4)
    assert np.hypot(person.x_m - 2, person.y_m - 2 - last.time_s) < 2
    live = [json.loads(line) for line in (tmp_path / "run" / TRACKS).read_text().splitlines()]
    assert len(live) == len(earlier) + 1
    assert live[-1]["tracks"][0]["x_m"] == pytest.approx(person.x_m, abs=0.1)


def test_what_is_normal_for_a_ue_casts_no_doubt_on_a_campaigns_point(tmp_path):
    (tmp_path / "bench.toml").write_text(bench_text(narrow()))
    (tmp_path / "scene.toml").write_text("[[path]]\naoa_deg = 21\n[[ue]]\nskipped = 0.1\n")
    (tmp_path / "plan.toml").write_text('bench = "bench.toml"\nscene = "scene.toml"\n')
    assert isac("campaign", tmp_path / "plan.toml", "--out", tmp_path / "out") == 0
    assert "this is normal for a UE" in (tmp_path / "out" / "results.csv").read_text()
    assert [each.standing for each in assessments(open_campaign(tmp_path / "out"))] == ["ok"]


def test_with_no_ue_on_the_air_there_is_no_path(tmp_path):
    result = sense(narrow(), tmp_path, scene={"path": PATHS, "ue": [{"skipped": 1}]})
    assert not result.paths
    assert "its SRS was not heard" in result.estimate.warnings[0]


def test_the_timeline_gives_the_doppler_span_and_refuses_a_slow_period(tmp_path, capsys):
    bench = tmp_path / "bench.toml"
    bench.write_text(bench_text(EMULATED | {"waveform": WAVEFORM | {"period_slots": 20}}))
    assert isac("timeline", bench) == 0
    assert "a span of ±200 Hz" in capsys.readouterr().out
    assert isac("timeline", bench, "--track") != 0
    assert "too slow for a walker, who makes up to 347 Hz" in capsys.readouterr().err
    with pytest.raises(ScheduleError, match=r"too slow for sensing.frame_interval_s"):
        timeline(narrow(sensing={"frame_interval_s": 3e-4}))
    slow = narrow({"period_slots": 20}, sensing={"frame_interval_s": 2.5e-3, "repeat": True})
    assert timeline(slow).doppler_span_hz == 200


def test_an_array_that_settles_too_late_to_part_the_combs_holds_its_beam():
    ues = [UE | {"comb_offset": offset} for offset in range(4)]
    array = {"driver": "emulator", "settling_s": 2e-6}
    slots = [
        timeline({"array": array, "waveform": WAVEFORM | {"ue": ues[:n]}}).slots for n in (2, 4)
    ]
    assert slots == [4, 0]


@pytest.mark.parametrize(
    ("scene", "message"),
    [
        ({"path": PATHS, "ue": [{}, {}]}, "ue: has 2, and bench does not say what each sends"),
        ({"path": PATHS, "ue": [{"at_m": [1, 2]}]}, "needs a room"),
        ({"room": {"source_at_m": [0, 3]}, "ue": [{}, {"at_m": [9, 2]}]}, "outside the walls"),
    ],
)
def test_a_scene_whose_ues_do_not_fit_is_refused(scene, message):
    with pytest.raises(InputError, match=message):
        load_bench(narrow()).scene(scene)
