"""Scores, against Stone Soup's metrics and against cases that can be worked out by hand."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.dataassociator.clearmot import ClearMotAssociator
from stonesoup.measures import Euclidean
from stonesoup.metricgenerator.clearmotmetrics import ClearMotMetrics
from stonesoup.metricgenerator.manager import MultiManager
from stonesoup.metricgenerator.ospametric import GOSPAMetric
from stonesoup.types.groundtruth import GroundTruthPath, GroundTruthState
from stonesoup.types.state import State
from stonesoup.types.track import Track as TheirTrack

from isac.testbed.scoring import GATE_M, Score, Truth, fit_offset_s, score_tracks
from isac.testbed.tracking import Track, Update

START = datetime(2025, 1, 1)


def walking(time_s):
    """Two people on curves that never repeat, ``(T, 2, 2)``."""
    t = np.asarray(time_s, float)
    return np.transpose([[np.sin(t), 0.5 * t], [4 + np.cos(0.7 * t), 0.1 * t**2]], (2, 0, 1))


def sampled(time_s, offset_s=0.0):
    return Truth.sampled(np.repeat(time_s, 2) - offset_s, ["a", "b"] * len(time_s), walking(time_s))


def updates_of(time_s, error_m=0.0):
    return [
        Update(t, tracks=tuple(Track(n, x + error_m, y, position_std_m=0.1) for n, (x, y) in rows))
        for t, rows in zip(time_s, map(enumerate, walking(time_s)), strict=True)
    ]


@pytest.mark.parametrize("seed", range(20))
def test_gospa_is_stone_soups_in_a_crowd(seed):
    rng = np.random.default_rng(seed)
    true_m, found_m = (rng.uniform(0, 1.5, (rng.integers(1, 5), 2)) for _ in range(2))
    update = Update(1.0, tracks=tuple(Track(n, *place) for n, place in enumerate(found_m)))
    ours = score_tracks([update], Truth(lambda _: true_m[None]))
    states = ([State(row, START) for row in each] for each in (found_m, true_m))
    theirs = GOSPAMetric(c=GATE_M, p=2).compute_gospa_metric(*states)[0].value
    assert ours.gospa_m == pytest.approx(theirs["distance"])
    assert len(ours.pairs) * (ours.rmse_m or 0) ** 2 == pytest.approx(theirs["localisation"])
    assert len(true_m) * (1 - ours.followed) * GATE_M**2 / 2 == pytest.approx(theirs["missed"])


def test_misses_false_tracks_and_switches_give_stone_soups_clear_mot():
    rng, time_s = np.random.default_rng(0), np.arange(1.0, 9, 0.25)
    updates, tracks, paths = [], {}, [GroundTruthPath(), GroundTruthPath()]
    for t, true_m in zip(time_s, walking(time_s), strict=True):
        when, found = START + timedelta(seconds=t), {}
        for person, place_m in enumerate(true_m):
            paths[person].append(GroundTruthState(place_m, when))
            if not (person and 3.5 < t < 4.5):
                found[10 * person + int(t / 3)] = place_m + rng.normal(0, 0.1, 2)
        found |= {99: np.array([9.0, 9.0])} if t > 7 else {}
        for number, place_m in found.items():
            tracks.setdefault(number, TheirTrack()).append(State(place_m, when))
        updates.append(Update(t, tracks=tuple(Track(n, *place) for n, place in found.items())))
    metrics = ClearMotMetrics(generator_name="mot", distance_measure=Euclidean())
    manager = MultiManager([metrics], ClearMotAssociator(GATE_M, Euclidean()))
    manager.add_data({"tracks": set(tracks.values()), "groundtruth_paths": set(paths)})
    theirs = manager.generate_metrics()["mot"]

    ours = score_tracks(updates, Truth(walking))
    faults = np.sum(ours.steps["people"] + ours.steps["tracks"] - 2 * ours.steps["followed"])
    assert ours.id_switches == 4
    assert 1 - (faults + ours.id_switches) / (2 * len(time_s)) == pytest.approx(
        theirs["MOTA"].value
    )
    assert ours.errors_m.mean() == pytest.approx(theirs["MOTP"].value)


def test_the_figures_of_a_known_error():
    time_s = np.arange(0, 3, 0.1)
    near, wide, far = (score_tracks(updates_of(time_s, e), Truth(walking)) for e in (0.1, 0.3, 0.7))
    assert (near.followed, near.clean_updates, near.within_2_std, len(near.steps)) == (1, 1, 1, 25)
    assert (wide.median_error_m, wide.within_2_std) == (pytest.approx(0.3), 0)
    assert (far.followed, far.clean_updates, far.rmse_m, far.right_count) == (0, 0, None, 1)
    assert far.nearest_median_m == pytest.approx(0.7)
    assert Score.pooled([near, far]).followed == 0.5


def test_only_what_the_truth_knows_is_counted():
    known_s = np.r_[np.arange(1, 3.01, 0.05), np.arange(5, 6.01, 0.05)]
    score = score_tracks(updates_of(np.arange(0.25, 9, 0.5)), sampled(known_s))
    assert score.steps["time_s"].tolist() == [1.75, 2.25, 2.75, 5.25, 5.75]
    assert score.rmse_m < 1e-3


def test_a_track_is_false_while_its_person_is_absent():
    updates = [Update(t, tracks=(Track(1, 0, 0), Track(2, 3, 3))) for t in (1, 3)]
    truth = Truth.sampled([0, 4, 2, 4], list("aabb"), [0] * 4 + [3] * 4)
    score = score_tracks(updates, truth)
    assert (score.followed, score.clean_updates) == (1, 0.5)
    empty = score_tracks([*updates, Update(4)], Truth.sampled([], [], []))
    assert (empty.followed, empty.clean_updates) == (None, pytest.approx(1 / 3))


@pytest.mark.parametrize("offset_s", [0.0, -3.317, 1.7e9])
def test_the_clocks_offset_is_fitted(offset_s):
    truth = sampled(np.arange(2, 30, 0.02), offset_s)
    updates = updates_of(np.arange(0, 10, 0.08))
    updates[40:60] = [replace(each, tracks=(Track(7, 9, 9),)) for each in updates[40:60]]
    assert fit_offset_s(updates, truth) == pytest.approx(offset_s, abs=0.005)


@pytest.mark.parametrize(("x_m", "words"), [(1, "equally well"), (5, "no offset")])
def test_an_offset_that_the_data_cannot_decide_is_refused(x_m, words):
    standing = [Update(t, tracks=(Track(1, x_m, 1),)) for t in np.arange(0, 5, 0.1)]
    with pytest.raises(ValueError, match=words):
        fit_offset_s(standing, Truth.sampled([0, 20], [1, 1], [1] * 4))
