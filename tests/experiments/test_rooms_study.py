import csv
import math
import shutil
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from experiments.rooms import __main__ as command
from experiments.rooms import figure, methods, summary, trial
from experiments.rooms.scoring import Score, score_breathing, score_tracks
from isac.testbed.tracking import Track, Update
from tests.walkers import CARRIER_HZ, ROOM, walk


def trunks(time_s):
    return ROOM.trunks(time_s, CARRIER_HZ)


def test_a_tiny_study_scores_every_method_and_resumes(tmp_path, monkeypatch):
    for module in (trial, summary, figure):
        monkeypatch.setattr(module, "SNRS_DB", (20,))
    monkeypatch.setattr(trial, "WALK_S", 0.8)
    monkeypatch.setattr(methods, "_ESTIMATED_CYCLES", 1)
    monkeypatch.setattr(trial, "BREATHING_S", 4.1)
    arguments = ["--out", str(tmp_path), "--jobs", "1", "--trials", "1"]
    assert CliRunner().invoke(command.app, arguments).exit_code == 0
    first = (tmp_path / "results.csv").read_text()
    rows = {(row["case"], row["method"]): row for row in csv.DictReader(first.splitlines())}
    assert len(rows) == 2 * len(trial.METHODS) + 2
    assert float(rows["one", "isac track"]["position_m"]) < 0.2
    assert rows["one", "indotrack"]["position_m"] == ""
    assert (tmp_path / "study-rooms.png").exists()

    monkeypatch.setattr(command, "STUDY", replace(trial.STUDY, run=pytest.fail))
    assert CliRunner().invoke(command.app, arguments).exit_code == 0
    assert (tmp_path / "results.csv").read_text() == first


def test_the_stored_sample_reads_and_another_studys_is_refused(tmp_path, request):
    samples = request.config.rootpath / "tests" / "samples"
    (row,) = trial.STUDY.load(samples / "rooms-trial-v1.json", seed=0)
    expected = Score(2, 2, 1, [[math.nan, 0.5, 3.0, math.nan]], 0.1)
    np.testing.assert_equal(tuple(row), ("one", 10, "indotrack", expected))
    (tmp_path / "trials").mkdir()
    shutil.copy(samples / "study-trial-v1.json", tmp_path / "trials" / "00000.json")
    result = CliRunner().invoke(command.app, ["--out", str(tmp_path), "--trials", "1"])
    assert (result.exit_code, "another study's" in result.stderr) == (1, True)


def test_tracks_are_scored_on_what_they_offer():
    near, far = score_tracks(walk(error_m=0.25), trunks), score_tracks(walk(error_m=0.7), trunks)
    assert (len(near.errors), near.false_tracks) == (near.chances, 0)
    assert np.array(near.errors)[:, :3] == pytest.approx(np.tile([0.25, 0, 0], (near.chances, 1)))
    assert (far.errors, far.false_tracks) == ([], far.chances)
    bearing = Track(1, aoa_deg=trunks(1.0).aoa_deg[0] + 2)
    (errors,) = score_tracks([Update(1.0, tracks=(bearing,))], trunks).errors
    np.testing.assert_allclose(errors, [np.nan, 2, np.nan, np.nan])


def test_one_breathing_rate_can_be_right():
    score = score_breathing([0.25, 0.26, 0.5], 0.255)
    assert (score.errors[0][3], score.false_tracks) == (pytest.approx(0.3), 2)
    assert score_breathing([0.5], 0.25).errors == []
