"""The pictures of tracks, against the room that they were made from."""

from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.path import Path

from isac.testbed.estimator import Estimate, PathEstimate
from isac.testbed.report import tallies
from isac.testbed.report.page import Picture, Table, Text
from isac.testbed.report.tracks import trails as keeping
from isac.testbed.report.tracks.chapter import people, trail_table
from isac.testbed.report.tracks.motion import draw_through_time, spectrogram
from isac.testbed.report.tracks.plan import draw_plan, error_ellipse
from isac.testbed.report.tracks.site import site_facts
from isac.testbed.report.tracks.trails import Trails
from isac.testbed.report.tracks.verdict import people_verdict
from isac.testbed.report.truth import room_truth_table
from isac.testbed.scoring import Truth, score_tracks
from isac.testbed.tracking import Track, Update
from tests.testbed.pages import LINKS, site_walk
from tests.walkers import CARRIER_HZ, ROOM, walk


@pytest.fixture(autouse=True)
def _small_pictures(monkeypatch):
    monkeypatch.setattr("isac.testbed.report.rendering.DOTS_PER_INCH", 40)


@pytest.fixture(scope="module")
def trails():
    return Trails.of(walk(error_m=0.07))


def test_an_ellipse_holds_95_places_in_100():
    drawn = np.random.default_rng(0).multivariate_normal([1, 2], [[4, -1.8], [-1.8, 1]], 20_000)
    outline = Path(error_ellipse(np.array([1, 2]), (4, -1.8, 1)))
    assert outline.contains_points(drawn).mean() == pytest.approx(0.95, abs=0.005)


def test_the_plan_shows_the_whole_room_to_scale_with_each_number_at_its_tracks_end(trails):
    axes = Figure().add_subplot()
    draw_plan(axes, trails, ROOM)
    places = {text.get_text(): getattr(text, "xy", text.get_position()) for text in axes.texts}
    assert places["1"] == pytest.approx((-2 + 0.07, 2 + 1.1 * 2.94))
    assert (places["array"], places["source"]) == ((0, 0), (0.5, 4))
    assert axes.get_aspect() == 1
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((-4.2, 4.2, -0.7, 7.7))


def test_a_sites_plan_has_each_array_with_its_facing_and_no_array_at_the_origin():
    axes = Figure().add_subplot()
    draw_plan(axes, Trails.of(site_walk(1)), None)
    arrays = [line for line in axes.lines if line.get_gid() == "array"]
    for line, link in zip(arrays, LINKS, strict=True):
        assert tuple(line.get_xydata()[0]) == link.array_at_m
        pointer = line.get_marker().vertices[4]
        assert np.degrees(np.arctan2(*pointer)) == pytest.approx(link.facing_deg)
    assert {"array 1", "array 2", "array 3, source"} < {text.get_text() for text in axes.texts}
    assert (*axes.get_xlim(), *axes.get_ylim()) == pytest.approx((9.3, 17.7, 19.3, 27.7))
    _, _, ignored, _, circle = axes.patches
    assert ignored.get_bbox().bounds == (15, 25.5, 2, 1.5)
    assert np.ptp(circle.get_xy(), axis=0) == pytest.approx([4.9 * 0.2 / 2**0.5] * 2, rel=0.01)


def test_the_stated_effect_of_a_wrong_source_distance_is_that_of_the_geometry():
    # Someone straight behind the source is as far behind it, wherever it stands.
    behind = Trails.of([Update(0, tracks=(Track(1, 0.0, 6.0),), source_at_m=(0, 4))])
    assert "positions move by 0.40 m" in dict(site_facts(behind))["Source"]
    # At (3, 0) the path is 3 + 5 - 4 m longer than the LoS: r + hypot(r, 4.4) = 8.4 gives 3.05.
    beside = Trails.of([Update(0, tracks=(Track(1, 3.0, 0.0),), source_at_m=(0, 4))])
    assert "positions move by 0.05 m" in dict(site_facts(beside))["Source"]


def test_tracks_are_good_only_if_a_truth_confirms_them():
    def verdict(updates, truth):
        score = truth and score_tracks(updates, Truth(lambda s: truth.trunks(s, 1).place_m))
        return people_verdict(Trails.of(updates), score)

    near, far, nobody = list(walk(error_m=0.1)), list(walk(error_m=0.5)), [Update(1.0)]
    empty = replace(ROOM, people=())
    assert [verdict(near, truth).level for truth in (ROOM, None, empty)] == [
        "good",
        "unknown",
        "bad",
    ]
    assert [verdict(nobody, truth).level for truth in (ROOM, None, empty)] == [
        "bad",
        "caution",
        "good",
    ]
    assert "100\xa0% of the errors are over twice" in verdict(far, ROOM).reasons[0]
    renamed = [replace(near[0], tracks=(Track(7, 1.0, 1.0),)), *near[1:]]
    assert verdict(renamed, None).headline == "Up to 2 people at a time, and usually 2, in 3 tracks"


def test_delay_is_drawn_in_nanoseconds_and_the_shadow_where_someone_crosses(trails):
    axes = Figure().add_subplot()
    draw_through_time(axes, trails, "delay_s", None)
    longer_m = np.hypot(2, 2.077) + np.hypot(2.5, 1.923) - np.hypot(0.5, 4)
    assert any(
        line.get_ydata()[0] == pytest.approx(longer_m / 0.29979, 1e-3) for line in axes.lines
    )
    (shadow,) = axes.collections[0].get_paths()
    assert shadow.get_extents().intervalx.mean() == pytest.approx(2.05, abs=0.1)


def test_a_spectrogram_peaks_at_the_doppler_whatever_each_updates_span(trails):
    updates = list(walk(4))
    first = updates[0].tracks[1]
    narrow = replace(first, spectrum_db=first.spectrum_db[10:-10])
    updates[0] = replace(updates[0], tracks=(narrow,), doppler_span_hz=300.0)
    trail = Trails.of(updates).longest(1)[0]
    doppler_hz, level_db = spectrogram(trail)
    peaks_hz = doppler_hz[np.nanargmax(level_db, axis=0)]
    assert peaks_hz == pytest.approx(trail.values("doppler_hz"), abs=10)


def test_the_table_measures_the_error_only_where_the_truth_is_known(trails):
    table = trail_table(trails, ROOM)
    column = dict(zip(table.columns, zip(*table.rows, strict=True), strict=True))
    assert (column["Error m"], column["Speed m/s"]) == (("0.07", "0.07"), ("1.10", "1.20"))
    assert "Error m" not in trail_table(trails, None).columns


def test_a_long_run_keeps_the_longest_tracks_and_counts_all(monkeypatch):
    monkeypatch.setattr(tallies, "MOST_KEPT", 50)
    monkeypatch.setattr(keeping, "LONGEST_TRAIL", 20)
    passing = (Track(2 + n // 10, 1.0, 2.0, aoa_deg=26.0) for n in range(1000))
    late = Track(999, -1.0, 3.0, aoa_deg=-18.0)
    trails = Trails.of(
        Update(n / 10, warnings=(f"lost {n} dB",), tracks=(track, *[late] * (n >= 900)))
        for n, track in enumerate(passing)
    )
    (longest,) = trails.longest(1)
    assert (longest.id, longest.first_s, len(longest.steps)) == (999, 90, 20)
    assert (trails.followed, len(trails.longest(99)), len(trails.kept)) == (101, 13, 32)
    assert trails.warnings == ["lost 999 dB (in 1,000 of 1,000 updates)"]
    picture, table, remark, _ = people(trails, None, 0)
    assert "one in 32 is drawn" in picture.caption
    assert (len(table.rows), remark.text) == (12, "These are the 12 that lasted longest, of 101.")


@pytest.mark.parametrize(
    ("update", "kinds", "has_plan"),
    [
        (Update(0, source_at_m=(0, 4)), [Picture, Text], True),
        (Update(0), [Text], False),
        (Update(0, tracks=(Track(1, doppler_hz=20.0),)), [Picture, Table], False),
    ],
    ids=["an empty room", "nothing known", "Doppler alone"],
)
def test_the_chapter_shows_what_one_update_knows(update, kinds, has_plan):
    blocks = list(filter(None, people(Trails.of([update]), None, 0)))
    assert [type(block) for block in blocks] == kinds
    assert ("from above" in getattr(blocks[0], "caption", "")) == has_plan


def test_among_a_rooms_paths_an_estimate_must_agree_in_everything(demo_result):
    true = ROOM.trunks(demo_result.time_s, CARRIER_HZ)
    first, second = (
        PathEstimate("moving", true.aoa_deg[n], true.doppler_hz[n], true.delay_s[n]) for n in (0, 1)
    )
    paths = (PathEstimate("los", 7.1, 0.0, 0.0, 0.0), first, replace(second, delay_s=60e-9))
    rows = room_truth_table(ROOM, replace(demo_result, estimate=Estimate(paths))).rows
    assert [row[0] for row in rows] == ["LoS", "person 1", "person 2", *["echo"] * 6]
    assert [row[2] for row in rows[:4]] == ["7.10", f"{true.aoa_deg[0]:.2f}", "–", "–"]
    assert float(rows[1][1]) == pytest.approx(true.aoa_deg[0], abs=0.5)
    assert room_truth_table(ROOM, replace(demo_result, estimate=Estimate())).rows[0][2] == "–"
