"""``isac track``, from outside."""

import csv
import json

import numpy as np
import pytest

from experiments.benchmarks import walk
from experiments.simulation import BENCHMARK, RoomLink
from experiments.simulation.rooms import random_room
from isac.testbed import track
from isac.testbed.scoring import Truth, score_tracks
from tests.drivers.adi.rig import isac

AREA = "--area-m=-3.5,3.5,0,7"
FIELDS = {
    "id",
    "x_m",
    "y_m",
    "vx_m_s",
    "vy_m_s",
    "position_std_m",
    "aoa_deg",
    "doppler_hz",
    "delay_s",
}


@pytest.fixture(scope="module")
def walker(tmp_path_factory):
    """A digital array's packets, on a clock that starts at 100 s."""
    rng, time_s = np.random.default_rng(1), np.arange(0, 1, 1e-3)
    link, path = RoomLink(random_room(rng), rng), tmp_path_factory.mktemp("walker") / "csi.npz"
    geometry = {"subcarrier_hz": BENCHMARK.subcarrier_hz, "element_m": BENCHMARK.element_m}
    np.savez(path, carrier_hz=26e9, csi=link.packets(time_s), csi_time_s=100 + time_s, **geometry)
    return path, link


def test_json_and_csv_hold_the_same_tracks(walker, tmp_path, capsys):
    (path, link), table = walker, tmp_path / "tracks.csv"
    source = ("--source-m", link.room.distance_m)
    assert isac("track", path, *source, AREA, "--json", "--csv", table) == 0
    updates = [json.loads(line) for line in capsys.readouterr().out.splitlines()]
    assert len(updates) >= 10
    last = updates[-1]
    (person,) = last["tracks"]
    assert person.keys() >= FIELDS
    assert (last["warnings"], last["elapsed_s"] > 0) == ([], True)
    true_m = link.trunks(last["time_s"] - 100).place_m[0]
    assert (person["x_m"], person["y_m"]) == pytest.approx(true_m, abs=0.2)
    with table.open(newline="", encoding="utf-8-sig") as file:
        *_, row = csv.DictReader(file)
    assert {key: float(row[key]) for key in FIELDS} == pytest.approx({k: person[k] for k in FIELDS})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--source-m", "-4"], "source"),
        (["--source-m", "4", "--area-m=1,2,3"], "LEFT,RIGHT,NEAR,FAR"),
        (["--source-m", "4", "--area-m=3,-3,0,7"], "LEFT"),
    ],
)
def test_a_wrong_site_gets_a_message_and_no_output(walker, capsys, options, words):
    assert isac("track", walker[0], *options, "--json") != 0
    out, err = capsys.readouterr()
    assert (out, words in err) == ("", True)


def test_a_site_file_gives_places_in_the_rooms_coordinates(walker, tmp_path):
    """The array stands at (10, 5) and faces -x, so that its x is the room's y."""
    (path, link), site = walker, tmp_path / "site.toml"
    x_m, y_m = link.room.source_m[:2]
    site.write_text(
        f"area_m = [3, 10, 1.5, 8.5]\n[[link]]\ninput = '{path}'\narray_at_m = [10, 5]\n"
        f"facing_deg = -90\nsource_at_m = [{10 - y_m}, {5 + x_m}]\ntime_offset_s = -100"
    )
    *_, last = track(site, tracker="widar2")
    (person,), (x_m, y_m) = last.tracks, link.trunks(last.time_s).place_m[0]
    assert (person.x_m, person.y_m) == pytest.approx((10 - y_m, 5 + x_m), abs=0.2)


def test_one_bad_input_does_not_stop_the_rest(walker, tmp_path, capsys):
    assert isac("track", tmp_path / "absent.npz", walker[0], "--json") == 1
    out, err = capsys.readouterr()
    assert {json.loads(line)["input"] for line in out.splitlines()} == {str(walker[0])}
    assert "absent.npz" in err


def test_two_people_simulated_elsewhere(shared_data):
    folder = shared_data / "room"
    time_s, person, *place_m = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1).T[:4]
    (frames,) = folder.glob("*.npz")
    updates = track(frames, source_m=4.82, area_m=(-3.5, 3.5, 0, 7))
    score = score_tracks(updates, Truth.sampled(time_s, person, np.transpose(place_m)))
    assert (score.followed, score.clean_updates, score.id_switches) == (1, 1, 0)


@pytest.mark.parametrize("receiver", ["receiver1", "receiver2"])
def test_a_measured_walk_is_one_track(shared_data, receiver):
    path = shared_data / "walk" / f"{receiver}.npz"
    tracks = [each for update in track(path) for each in update.tracks]
    assert {(each.id, each.x_m) for each in tracks} == {(1, None)}
    assert np.median(walk.errors_hz(path, 0.32, "isac track")) < 4
