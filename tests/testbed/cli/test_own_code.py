"""A user's estimator and tracker, and ``isac score``, from outside."""

import csv
import json
import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

from isac.drivers import InputError
from isac.drivers.support.usercode import UserCodeError
from isac.testbed import estimate, sense, track
from isac.testbed.bench import parse_bench
from isac.testbed.comparison import score
from isac.testbed.estimator import Estimate, PathEstimate
from isac.testbed.formats.recording import open_recording
from isac.testbed.formats.tracks import read_tracks
from isac.testbed.report.notebook import plot, table
from isac.testbed.tracking import Track
from tests.drivers.adi.rig import isac

SCENE = """
[room]
source_at_m = [0.5, 4.0]
furniture = 0
[[person]]
route_m = [[-2, 2], [-2, 6]]
speed_m_s = 1.0
"""
MINE = """
import numpy as np
from isac.testbed.estimator import Estimate, PathEstimate
from isac.testbed.tracking import Track

def estimate(frames, paths):
    print("thinking")
    return Estimate([PathEstimate("los", np.float32(7), np.nan)])

def track(frames, site, link, memory):
    time_s = frames.s_time_s.max()
    return [Track(1, -1.9, 2 + time_s, position_std_m=0.04)]

def broken(*arguments):
    return 1 / 0
"""


def bench(**tracking):
    light = {"frame_interval_s": 2e-3}
    tables = {"array": {"driver": "emulator"}, "sensing": light}
    return parse_bench(tables | ({"tracking": tracking} if tracking else {}), "bench")


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A run that was measured with the user's own code."""
    folder = tmp_path_factory.mktemp("lab")
    (folder / "lab_code.py").write_text(MINE)
    (folder / "scene.toml").write_text(SCENE)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(sys, "path", list(sys.path))
        setup = bench(source_m=4.03, tracker="lab_code:track", duration_s=0.9)
        sense(setup, "run", scene="scene.toml", method="lab_code:estimate")
    return folder


@pytest.fixture(autouse=True)
def _in_the_lab(made, monkeypatch):
    monkeypatch.chdir(made)
    monkeypatch.setattr(sys, "path", list(sys.path))
    sys.modules.pop("lab_code", None)


def printed(capsys):
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_offline_it_gives_what_it_gave_live(capsys):
    assert isac("estimate", "run", "--method", "lab_code:estimate", "--json") == 0
    live = json.loads(Path("run/results.jsonl").read_text().splitlines()[-1])
    assert printed(capsys)[-1]["paths"] == live["paths"]
    assert (live["paths"][0]["aoa_deg"], live["paths"][0]["doppler_hz"]) == (7, None)
    stored, again = read_tracks(Path("run/tracks.jsonl")), track("run", tracker="lab_code:track")
    assert [(u.time_s, u.utc, u.tracks) for u in stored] == [
        (u.time_s, u.utc, u.tracks) for u in again
    ]


@pytest.mark.parametrize(
    ("command", "words"),
    [(["estimate"], "--method"), (["track"], "--tracker"), (["score"], "--tracker")],
)
def test_a_recording_never_causes_an_import(capsys, command, words):
    assert isac(*command, "run") == 1
    assert words in capsys.readouterr().err
    assert "lab_code" not in sys.modules


@pytest.mark.parametrize("option", ["method", "tracker"])
def test_an_error_shows_its_traceback_and_loses_no_samples(tmp_path, option):
    setup = bench(source_m=4.03, duration_s=0.3)
    with pytest.raises(UserCodeError, match=r'lab_code.py", line \d+, in broken\n\s+return 1 / 0'):
        sense(setup, tmp_path / "run", **{option: "lab_code:broken"})
    recording = open_recording(tmp_path / "run")
    assert (recording.ended, recording.stages[-1].record.cycle >= 4) == ("complete", True)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("absent:track", "no module 'absent'"),
        ("lab_code:absent", "no function 'absent'"),
        ("lab_code.py:track", "write mine:f"),
        ("widar", "choose from isac"),
    ],
)
def test_a_wrong_name_is_explained(name, words):
    with pytest.raises(InputError, match=words):
        next(track("run", tracker=name))


def test_a_function_needs_no_name_and_its_answer_is_checked():
    result = next(estimate("run", method=lambda *_: Estimate((PathEstimate("los", 3),))))
    assert result.paths[0].aoa_deg == 3
    with pytest.raises(UserCodeError, match="must give an Estimate"):
        next(estimate("run", method=lambda *_: [3]))
    with pytest.raises(UserCodeError, match=r"tracks\[0\].x_m"):
        next(track("run", tracker=lambda *_: [Track(1, "left")]))


def test_trackers_are_scored_against_the_scene(capsys, tmp_path):
    trackers = (
        "--tracker",
        "lab_code:track",
        "--tracker",
        "lab_code:broken",
        "--tracker",
        "widar2",
    )
    files = ("--report", tmp_path / "a.html", "--csv", tmp_path / "a.csv")
    assert isac("score", "run", *trackers, *files, "--json") == 1
    mine, theirs = printed(capsys)
    assert (mine["followed"], mine["clean_updates"], mine["within_2_std"]) == (1, 1, 0)
    assert [mine[key] for key in ("median_error_m", "rmse_m", "gospa_m")] == pytest.approx(
        [0.1] * 3
    )
    assert (theirs["tracker"], theirs["followed"], theirs["gate_m"]) == ("widar2", 1, 0.6)
    with (tmp_path / "a.csv").open() as file:
        assert float(next(csv.DictReader(file))["rmse_m"]) == mine["rmse_m"]
    assert "widar2" in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize("clock", ["dates", "unix", "offset", "fitted"])
def test_a_truth_on_another_clock(tmp_path, clock):
    first = next(read_tracks(Path("run/tracks.jsonl")))
    start = first.utc - timedelta(seconds=first.time_s)
    stamps = {
        "dates": lambda t: (start + timedelta(seconds=t)).isoformat(),
        "unix": lambda t: start.timestamp() + t,
    }
    rows = (f"{stamps.get(clock, lambda t: t + 40)(t)},-2,{2 + t}" for t in (-1, 3))
    (tmp_path / "truth.csv").write_text("\n".join(["time_s,x_m,y_m", *rows]))
    options = {"offset": {"truth_offset_s": -40}, "fitted": {"fit_offset": True}}.get(clock, {})
    scores = score("run", tmp_path / "truth.csv", trackers={"a": "lab_code:track"}, **options)
    assert scores["a"].rmse_m == pytest.approx(0.1, abs=1e-3)
    if options:
        with pytest.raises(InputError, match="--fit-offset"):
            score("run", tmp_path / "truth.csv", trackers=["lab_code:track"])


def test_a_scene_is_turned_to_the_arrays_axes_if_no_site_places_the_array(tmp_path):
    """The walker keeps to the line x = -2 in the room, which the array faces from (3, 4)."""
    scene = tmp_path / "turned.toml"
    scene.write_text(
        SCENE.replace("furniture = 0", 'model = "3d"\narray_at_m = [3, 4]\nfacing_deg = -90')
    )

    def on_the_arrays_axes(frames, *_):
        return [Track(1, frames.s_time_s.max() - 2, 5)]

    (found,) = score("run", scene, trackers=[on_the_arrays_axes]).values()
    assert (found.followed, found.rmse_m < 0.03) == (1, True)


def test_answers_print_briefly_and_become_tables_and_plots():
    updates = list(read_tracks(Path("run/tracks.jsonl")))
    result = next(estimate("run", method="lab_code:estimate"))
    scores = score("run", trackers=["lab_code:track"])
    assert max(len(repr(each)) for each in (updates[0], result, scores)) < 200
    assert table(updates)["y_m"] == pytest.approx(2 + table(updates)["time_s"], abs=1e-3)
    assert (table(result)["aoa_deg"].tolist(), table(scores)["followed"].tolist()) == ([7], [1])
    plan, paths, cdf = Figure().subplots(1, 3)
    assert np.all(plot(updates, plan).lines[0].get_xdata() == -1.9)
    assert plot([result], paths, "time_s", "aoa_deg").lines[0].get_label() == "los"
    assert plot(scores, cdf).lines[0].get_ydata()[-1] == 1


def test_a_campaign_is_scored_by_its_plans_truth_even_where_the_live_tracker_failed(tmp_path):
    (tmp_path / "truth.csv").write_text("time_s,x_m,y_m\n39,-2,1\n43,-2,5\n")
    (tmp_path / "plan.toml").write_text(
        'bench = "emulator"\ntruth = {file = "truth.csv", offset_s = -40}\n[set]\n'
        'method = "lab_code:estimate"\nsensing.frame_interval_s = 4e-3\n'
        'tracking = {source_m = 4, tracker = "lab_code:broken", duration_s = 0.7}'
    )
    assert isac("campaign", tmp_path / "plan.toml", "--out", tmp_path / "out") == 1
    (found,) = score(tmp_path / "out", trackers=["lab_code:track"]).values()
    assert found.rmse_m == pytest.approx(0.1)
