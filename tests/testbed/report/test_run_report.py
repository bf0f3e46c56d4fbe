"""Whole reports, as a browser shows them."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from isac.drivers.emulator import Scene
from isac.drivers.support.errors import InputError
from isac.testbed import estimate, load_frames, sense, write_frames
from isac.testbed.cli import main
from isac.testbed.formats.tracks import to_json
from isac.testbed.report.run import write_report
from isac.testbed.report.run_data import gather
from tests.walkers import SCENE, walk

MARKUP = "<img src=x onerror=alert(1)><b>$x_$ &amp;"
SLOTS = f"""
name = "{MARKUP}"
array = {{driver = "emulator"}}
sensing = {{s_frames = 8, c_frames = 48, c_symbols = 8}}
"""
DWELL = """
radio = {carrier_hz = 10.25e9, sample_rate_hz = 10e6}
array = {driver = "emulator", timing = "host", wiring = "split", elements = 8}
receiver = {timestamps = false}
sensing = {frame_interval_s = 1e-3, dwell_s = 0.016, c_symbols = 8}
"""
EVERYTHING = {
    "Paths": 0,
    "Angles and beams": 2,
    "Doppler and delay": 1,
    "Truth beside estimate": 0,
    "Timeline": 1,
    "Link": 1,
    "Bench": 0,
}


class Interrupter:
    def __init__(self, stage):
        self.stage = stage

    def progress(self, label, done, total):
        if (label, done) == (self.stage, 3):
            raise KeyboardInterrupt


def measure(folder, bench=SLOTS, **options):
    (folder / "bench.toml").write_text(bench)
    sense(folder / "bench.toml", folder / "run", **options)
    return folder / "run"


@pytest.fixture(autouse=True)
def _small_pictures(monkeypatch):
    monkeypatch.setattr("isac.testbed.report.rendering.DOTS_PER_INCH", 50)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("one"))


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    return measure(tmp_path_factory.mktemp("long"), duration_s=0.04)


@pytest.fixture
def show(page, tmp_path):
    """Open a source's report. Returns its chapters but the warnings, with their pictures' count."""

    def show(source, **options):
        write_report(source, tmp_path / "report.html", **options)
        page.goto((tmp_path / "report.html").as_uri())
        chapters = page.locator("section").evaluate_all(
            """all => all.map(section => [
                section.querySelector("h2").textContent,
                [...section.querySelectorAll("figure img:only-child")]
                    .filter(image => image.naturalWidth && !image.parentNode.previousElementSibling)
                    .length,
            ])"""
        )
        return {
            title: pictures for title, pictures in chapters if title not in ("Warnings", "Summary")
        }

    return show


def rows(page, chapter):
    found = page.locator(f"section:has(h2:text-is('{chapter}')) tbody tr").all_inner_texts()
    return [row.split("\t") for row in found]


def warnings(page):
    return page.locator(".warning").all_inner_texts()


def test_a_run_is_shown_in_full_and_its_labels_stay_text(run, show, page, tmp_path):
    copy = shutil.copytree(run, tmp_path / "<i onclick=x>")
    stored = json.loads((copy / "results.jsonl").read_text()) | {"warnings": [MARKUP]}
    (copy / "results.jsonl").write_text(json.dumps(stored))
    assert show(copy) == EVERYTHING
    assert page.locator("h1").inner_text() == "<i onclick=x> emulated"
    assert warnings(page) == [MARKUP]
    assert page.locator("dt:text-is('Name') + dd").inner_text() == MARKUP
    assert page.locator("b, i, script, [onerror]").count() == 0

    assert [row[0] for row in rows(page, "Paths")] == ["LoS", "moving", "static", "moving"]
    truth = np.array([row[1:] for row in rows(page, "Truth beside estimate")], dtype=float)
    assert truth[1, ::2].tolist() == [-9.5, 212, 133, -7]
    assert truth[:, 1::2] == pytest.approx(truth[:, ::2], abs=1)
    assert [(row[0], row[3]) for row in rows(page, "Timeline")][1:] == [
        ("S-frames", "8"),
        ("C-frames", "48"),
    ]


def test_a_room_shows_its_stored_tracks_beside_the_truth(show, page, tmp_path):
    run = measure(tmp_path, scene=SCENE, paths=2)
    updates = (replace(update, warnings=(MARKUP,)) for update in walk(error_m=0.25))
    (run / "tracks.jsonl").write_text("".join(json.dumps(to_json(u)) + "\n" for u in updates))
    assert show(run) == {"People": 2, **EVERYTHING}
    assert f"{MARKUP} (in 42 of 42 updates)" in warnings(page)
    assert [(row[0], row[-1]) for row in rows(page, "People")] == [("1", "0.25"), ("2", "0.25")]
    truth = rows(page, "Truth beside estimate")
    assert [row[0] for row in truth[:4]] == ["LoS", "person 1", "person 2", "echo"]
    assert float(truth[0][2]) == pytest.approx(float(truth[0][1]), abs=1)


def test_a_tracking_run_that_lost_its_results_estimates_the_passes_that_it_did_live(tmp_path):
    run = measure(tmp_path, SLOTS + "tracking = {source_m = 4, duration_s = 0.25}")
    live = gather(run, None, None)
    for name in ("results.jsonl", "tracks.jsonl"):
        (run / name).unlink()
    again = gather(run, None, None)
    assert again.history.count == live.history.count == 2 < len(live.recording.stages) - 1
    assert again.history.shown.end_s == live.history.shown.end_s
    assert again.trails.count == live.trails.count


def test_tracks_of_a_frames_file_are_shown_with_nothing_estimated(show, tmp_path):
    assert show(tmp_path / "never opened.npz", updates=walk(5)) == {"People": 2}


def test_dwells(show, page, tmp_path):
    assert show(measure(tmp_path, DWELL)) == EVERYTHING
    assert [row[0] for row in rows(page, "Timeline")] == ["Search", "C-frames"]
    assert page.get_by_text("The time between bursts is the host's guess").is_visible()


def test_cycles(long_run, show, page):
    count = len((long_run / "results.jsonl").read_text().splitlines())
    assert show(long_run) == {"Through time": 1, **EVERYTHING}
    assert page.get_by_text(f"shows result {count} of {count},").is_visible()


def test_only_the_window_that_is_shown_is_demodulated(long_run):
    results = list(estimate(long_run, window_s=0.012))
    frames = gather(long_run, results[:-1], None).frames
    every_s, shown = load_frames(long_run).c_time_s, results[-2]
    assert frames.c_time_s.tolist() == [t for t in every_s if shown.start_s <= t <= shown.end_s]
    assert frames.s_time_s.max() < shown.start_s


def test_the_published_method(run, show, page):
    assert show(run, results=list(estimate(run, method="ab2fm"))) == EVERYTHING
    assert page.get_by_text("MUSIC spectrum that ab2fm searched").is_visible()


@pytest.mark.parametrize(
    ("dropped", "drawn"),
    [
        ({"c": np.zeros(48, bool)}, {"Angles and beams": 2}),
        ({"s": np.zeros(8, bool)}, {"Angles and beams": 2, "Doppler and delay": 1}),
    ],
    ids=["S-frames", "C-frames"],
)
def test_one_stage_alone(run, show, page, tmp_path, dropped, drawn):
    write_frames(load_frames(run).select(**dropped), tmp_path / "frames.npz")
    assert show(tmp_path / "frames.npz") == {"Paths": 0, **drawn, "Input": 0}
    assert page.locator(".badge").count() == 0


def test_a_measured_walk_with_no_geometry(shared_data, show, tmp_path):
    frames = load_frames(shared_data / "walk" / "receiver1.npz")
    source = tmp_path / "walk.npz"
    write_frames(frames.select(c=abs(frames.c_time_s - frames.c_time_s[1200]) < 0.8), source)
    chapters = show(source, results=list(estimate(source, window_s=0.32)))
    assert chapters == {"Through time": 1, "Paths": 0, "Doppler and delay": 1, "Input": 0}


def test_noise_alone(show, page, tmp_path):
    chapters = show(measure(tmp_path, scene=Scene(snr_db=10)))
    assert set(EVERYTHING) - set(chapters) == {"Doppler and delay", "Link"}
    assert page.locator(".verdict.bad").inner_text() == "No path found"
    assert "no signal" in warnings(page)[0]


@pytest.mark.parametrize(
    ("stage", "chapters"),
    [
        ("Search", {"Timeline", "Bench"}),
        ("S-frames", set(EVERYTHING) - {"Doppler and delay", "Link"}),
    ],
)
def test_an_interrupted_run(show, page, tmp_path, stage, chapters):
    with pytest.raises(KeyboardInterrupt):
        measure(tmp_path, observers=[Interrupter(stage)])
    assert set(show(tmp_path / "run")) == chapters
    assert sum("did not finish (interrupted)" in text for text in warnings(page)) == 1
    last = rows(page, "Timeline")[-1]
    assert (last[0], last[3]) == (stage, "3")


def test_a_renamed_recording_is_not_given_its_neighbours_results(run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "mixed")
    stored = json.loads((folder / "results.jsonl").read_text()) | {"paths": []}
    (folder / "results.jsonl").write_text(json.dumps(stored))
    for suffix in (".sigmf-meta", ".sigmf-data"):
        (folder / f"recording{suffix}").rename(folder / f"other{suffix}")
    data = gather(folder / "other.sigmf-meta", None, None)
    assert (len(data.history.shown.paths), data.truth) == (4, None)


@pytest.mark.parametrize("name", ["recording.sigmf-data", "notes.html", "."])
def test_no_other_file_is_replaced(run, tmp_path, name):
    folder = shutil.copytree(run, tmp_path / "run")
    (folder / "notes.html").write_text("<!doctype html><p>Mine")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    with pytest.raises(InputError, match="exists, and is not a report"):
        write_report(folder, folder / name)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_the_command_replaces_an_earlier_report(run, tmp_path, capsys):
    frames = load_frames(run).select(s=np.zeros(8, bool))
    out = tmp_path / "report.html"
    for name in ("first.npz", "second.npz"):
        write_frames(replace(frames, element_m=None, c_weights=None), tmp_path / name)
        with pytest.raises(SystemExit, match=r"^0$"):
            main(["report", str(tmp_path / name), "--out", str(out)])
        assert f"<title>{name}</title>" in out.read_text()
    assert capsys.readouterr().out == f"Report: {out}\n" * 2
