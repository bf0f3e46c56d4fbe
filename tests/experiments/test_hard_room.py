"""The hard room's runs: their cases, their frames, and their likeness to runs made elsewhere."""

from pathlib import Path

import numpy as np
import pytest

from experiments.simulation.hard_room import CASES, KINDS, simulate_frames, simulate_run
from experiments.simulation.hard_scenes import AREA_M, hard_scene
from isac.drivers.emulator import Scene

HALL = Path(__file__).parents[3] / "shared" / "data" / "hall"
NOBODY, TWO = {"fan", "door", "curtain", "lamp", "nobody"}, {"passing", "abreast", "child", "two"}


@pytest.mark.parametrize("case", CASES)
def test_each_case_holds_its_people_inside_the_walls(case):
    scene = hard_scene(case, 0)
    assert Scene.model_validate(scene.model_dump(mode="json")) == scene
    place_m = scene.furnished(0).trunks(np.linspace(0, 3, 31), 26e9).place_m
    assert place_m.shape[1] == (
        0 if case in NOBODY else 2 if case in TWO else 1 + 3 * (case == "four")
    )
    assert ((AREA_M[::2] < place_m) & (place_m < AREA_M[1::2])).all()
    if case in TWO - {"two"}:
        apart_m = np.linalg.norm(place_m[:, 0] - place_m[:, 1], axis=-1)
        assert apart_m[15] == pytest.approx(0.7, abs=0.01)
        assert (apart_m[0] > 1.5) == (case == "passing")


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_frames_fills_the_time(kind):
    frames = simulate_run("plain", 0, 0.24, "phaser", kind).frames
    time_s = frames.s_time_s[:, 0] if frames.c_time_s is None else frames.c_time_s
    wanted = {"s-frames": 240, "c-frames": 480, "dwells": 240, "phaser-plan": 64, "packets": 57}
    assert len(time_s) == pytest.approx(wanted[kind], abs=3)
    assert 0.23 < time_s[-1] < 0.24


@pytest.mark.parametrize("case", ["corner", "knocked", "moved"])
def test_the_los_comes_from_where_the_site_says_until_something_moves(case):
    run = simulate_run(case, 1, 0.1, "paper", "packets")
    (link,), angles_deg = run.site.links, np.arange(-60, 60, 0.1)
    beams = np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles_deg)), np.arange(16)))
    power = (abs(beams @ run.frames.s_symbols[[0, -1], 0]) ** 2).sum(axis=-1)
    x_m, y_m, _ = np.subtract(link.source_at_m, link.array_at_m)
    off_deg = angles_deg[power.argmax(axis=1)] - np.degrees(np.arctan2(x_m, y_m)) + link.facing_deg
    assert (abs(off_deg) < 1).tolist() == [True, case == "corner"]


@pytest.mark.skipif(not HALL.is_dir(), reason="needs ../shared/data/hall")
def test_the_frames_are_like_those_simulated_elsewhere():
    """The source's place is the same, so the floor and the ceiling ripple the band alike."""
    theirs = np.load(HALL / "fan-and-door" / "link1.npz")
    room = Scene(room={"model": "3d", "source_at_m": [0.5, 4], "area_m": AREA_M}).furnished(0)
    ours = simulate_frames(room, 0, 0.1, "bboxes", "s-frames")
    for key in ("subcarrier_hz", "element_m"):
        np.testing.assert_allclose(getattr(ours, key), theirs[key])
    np.testing.assert_allclose(ours.s_time_s, theirs["s_time_s"][:100])
    powers = [(abs(y) ** 2).mean(axis=(0, 1, 2)) for y in (ours.s_symbols, theirs["s_symbols"])]
    np.testing.assert_allclose(*powers, rtol=0.25)
