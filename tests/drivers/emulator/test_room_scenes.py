"""Rooms and dense scenes in the physical model, against sums that are written out by hand."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from isac.drivers import InputError
from isac.drivers.emulator import Scene, load_scene
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.room import Arrivals, Person
from isac.drivers.emulator.physics.world import Switch, World
from isac.testbed.formats.run_folder import read_truth

LIGHT, RATE, CARRIER, N = 299_792_458, 200e6, 26e9, 16
ELEMENT_M = np.arange(N) * LIGHT / CARRIER / 2
BINS = np.arange(-30, 31)
COMB = np.exp(2j * np.pi * np.outer(np.arange(64), BINS) / 64 + 1j * BINS**2).sum(axis=1)
ENDS = np.eye(N)[[0, -1]]
ROOM = {"source_at_m": [0.5, 4.0], "furniture": 20}
WALKER = {"route_m": [[-2, 2], [-2, 6]], "speed_m_s": 1.1}
SOLID = '[room]\nmodel = "3D"\nsource_at_m = [0, 4]\n'
BUSY = {
    "room": {"model": "3d", **ROOM},
    "fan": [{"at_m": [1, 2]}],
    "door": [{"at_m": [3.4, 3], "from_deg": 0, "to_deg": -90}],
    "curtain": [{"at_m": [-3, 5]}],
    "lamp": [{"at_m": [0, 3, 2.6]}],
    "move": [{"time_s": 0.5, "facing_deg": 5, "source_at_m": [1, 4]}],
}


def world(seed=1, **scene):
    return World(Scene(snr_db=100, clock={"synchronised": True}, **scene), ELEMENT_M, seed, CARRIER)


def hear(world, start_s=0.0, length=64, carrier_hz=CARRIER, rate_hz=RATE):
    """The first and the last element."""
    world.emission = Emission(COMB, rate_hz, carrier_hz)
    return world.receive(start_s, length, rate_hz, carrier_hz, [Switch(0, ENDS)])


def comb(time_s, rate_hz=RATE):
    return np.exp(2j * np.pi * time_s[..., None] * BINS * rate_hz / 64 + 1j * BINS**2).sum(axis=-1)


def error_db(heard, wanted):
    """What is left after one positive scale, which is the receiver's level."""
    scaled = wanted * np.linalg.norm(heard) / np.linalg.norm(wanted)
    return 20 * np.log10(np.linalg.norm(heard - scaled) / np.linalg.norm(heard))


@pytest.mark.parametrize(
    ("count", "rate_hz", "fastest_hz"), [(3, RATE, 1e3), (200, RATE, 1e3), (200, 3e6, 600)]
)
def test_any_number_of_paths_adds_up(count, rate_hz, fastest_hz):
    rng = np.random.default_rng(count)
    keys = ("aoa_deg", "delay_s", "doppler_hz", "doppler_rate_hz_s", "phase_deg")
    table = rng.uniform(-1, 1, (count, 5)) * [80, 150e-9, fastest_hz, 5e3, 180]
    paths = [dict(zip(keys, row, strict=True)) for row in table]
    picked = np.arange(0, 20_000, 333)
    heard = hear(world(path=paths), 0.1, 20_000, CARRIER + 3e6, rate_hz)[:, picked]

    aoa_deg, delay_s, doppler_hz, rate_hz_s, phase_deg = table.T[..., None]
    time_s = 0.1 + picked / rate_hz
    turns = phase_deg / 360 + doppler_hz * time_s + rate_hz_s * time_s**2 / 2 - 3e6 * delay_s
    excess_m = ELEMENT_M[[0, -1], None, None] * np.sin(np.radians(aoa_deg))
    turns = turns - excess_m * (CARRIER + 3e6) / LIGHT
    wanted = (np.exp(2j * np.pi * turns) * comb(time_s - delay_s, rate_hz)).sum(axis=1)
    assert error_db(heard, wanted) < -58


def test_the_work_for_a_sample_does_not_grow_with_the_paths(monkeypatch):
    looked_up, at = [], Emission.at
    monkeypatch.setattr(
        Emission,
        "at",
        lambda self, t, step, n: looked_up.append(t.size * n) or at(self, t, step, n),
    )
    hear(world(room=ROOM, person=[WALKER] * 4), length=10_000)
    assert sum(looked_up) < 3 * 10_000


@pytest.mark.parametrize(
    ("carrier_hz", "azimuth_deg", "more"),
    [(CARRIER, 0, {}), (26.3e9, 0, {}), (CARRIER, 25, {}), (CARRIER, -10, BUSY)],
)
def test_a_room_is_the_sum_of_its_spherical_waves(carrier_hz, azimuth_deg, more):
    crossing = {"route_m": [[-0.05, 2], [2, 2]]}
    emulated = world(**{"room": ROOM, "person": [WALKER, crossing]} | more)
    emulated.azimuth_deg = azimuth_deg
    first, azimuth = emulated.scene.furnished(1), np.radians(azimuth_deg)
    # The last element hears a positive angle later, so it stands on the left.
    x_m, y_m = np.outer([np.cos(azimuth), -np.sin(azimuth)], [1, -1])[..., None] * ELEMENT_M[-1] / 2
    heard, wanted = [], []
    for start_s in (0.0, 0.0507, 0.0519, 0.9):
        heard.append(hear(emulated, start_s, 64, carrier_hz))
        room, time_s = first.at(start_s), start_s + np.arange(64) / RATE
        waves = Arrivals.joined([room.static, room.moving(start_s)])
        amplitude = 10 ** (room.table(start_s, carrier_hz)[:, 3] / 20)
        seen = waves.across_m * np.sin(azimuth) + waves.ahead_m * np.cos(azimuth) >= 0
        above_m2 = waves.range_m**2 - waves.across_m**2 - waves.ahead_m**2
        way_m = np.sqrt((waves.across_m - x_m) ** 2 + (waves.ahead_m - y_m) ** 2 + above_m2)
        turns = (waves.lead_m + way_m - room.distance_m) * carrier_hz / LIGHT
        gain = seen * amplitude * np.exp(1j * np.angle(waves.gain) - 2j * np.pi * turns)
        wanted.append(gain @ comb(time_s - (waves.length_m[:, None] - room.distance_m) / LIGHT))
    assert 3 < first.shadow_db(0.0507) < 15
    assert error_db(np.array(heard), np.array(wanted)) < -45


def test_walls_and_scatterers_have_the_textbooks_lengths_and_powers():
    room = Scene(room={"source_at_m": [0, 4]}, person=[{"route_m": [[3, 4]]}]).furnished(0)
    aoa_deg, _, delay_s, power_db, _ = room.table(0.0, CARRIER).T
    images = [(0, 4), (-7, 4), (7, 4), (0, 10), (14, 4), (-14, 4), (-7, 10), (7, 10)]
    found = np.column_stack([aoa_deg, delay_s * LIGHT, power_db])
    for (x, y), bounces in zip(images, [0, 1, 1, 1, 2, 2, 2, 2], strict=True):
        way = np.hypot(x, y)
        wanted = [np.degrees(np.arctan2(x, y)), way - 4, 20 * np.log10(4 / way) - 9 * bounces]
        assert np.isclose(found[:8], wanted).all(axis=1).sum() == 1
    trunk_db = 10 * np.log10(0.25 / (4 * np.pi) * 4**2 / (3 * 5) ** 2)
    np.testing.assert_allclose(found[8], [36.87, 4, trunk_db], atol=0.02)
    assert len(found) == 8 + 9 * 7


def test_a_person_keeps_to_the_route_and_never_jumps():
    person = Person.walking([[1, 1], [1, 3], [3, 3], [1, 3]], 2.0, pause_s=[0, 0.5, 0, 0])
    np.testing.assert_allclose(
        person.trunk_m([0.5, 1.2, 2, 3, 99]), [[1, 2], [1, 3], [2, 3], [2, 3], [1, 3]]
    )
    points_m, _ = person.scatterers(np.arange(5000) / 1e3, (0, 0, 1.2))
    speeds = np.linalg.norm(np.diff(points_m, axis=1), axis=0)
    assert 2 + 2 < speeds.max() * 1e3 < 7
    assert speeds[4000:].max() * 1e3 < 0.01


def test_someone_who_stands_breathes_at_their_rate():
    scene = Scene(room=ROOM, person=[{"route_m": [[2, 3]], "breath_hz": 0.3}])
    length_m = scene.furnished(0).moving(np.arange(200) / 10).length_m[:, 0]
    assert abs(np.fft.rfft(length_m - length_m.mean())).argmax() == 0.3 * 20
    assert 0.004 < np.ptp(length_m) < 0.012


def test_the_seed_alone_places_the_furniture():
    empty, again, other = (
        Scene(room=ROOM, person=people).furnished(seed).furniture_m
        for people, seed in (([], 3), ([WALKER], 3), ([], 4))
    )
    assert np.array_equal(empty, again)
    assert not np.allclose(empty, other)


def test_walking_through_an_antenna_gives_finite_samples():
    people = [{"route_m": [[0, 0], [0, 1]]}, {"route_m": [ROOM["source_at_m"]], "speed_m_s": 0}]
    assert abs(hear(world(room=ROOM, person=people))).max() < 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[person]]\nroute_m = [[1, 2]]", "people need a room"),
        ("[room]\nfurniture = 3", "room.source_at_m: missing"),
        ("[room]\nsource_at_m = [0,5, 4,0]", r"source_at_m: give \[x, y\].*not commas"),
        ("[room]\nsource_at_m = [0, 9]", "outside the walls"),
        ("[room]\nsource_at_m = [1, 0]", "in front"),
        ("[room]\nsource_at_m = [0, 4]\narea_m = [-3, 0, 3, 7]", "left, right, near, far"),
        ("[room]\nsource_at_m = [0, 4]\n[[path]]\naoa_deg = 0", "makes its own paths"),
        ("[room]\nsource_at_m = [0, 4]\n[[person]]\nroute_m = [[9, 1]]", r"person\[1\].route_m"),
        ("[room]\nsource_at_m = [0, 4]\n[[person]]\nroute_m = [1, 2]", r"give \[x, y\]"),
        ("[room]\nsource_at_m = [0, 4]\n[[person]]\nroute_m = [[1, 2]]\npause_s = []", "give 1 "),
        ("[room]\nsource_at_m = [0, 4, 1]", 'source_at_m: has a height.*model = "3d"'),
        ("[room]\nsource_at_m = [0, 4]\nfloor_db = -3", 'floor_db: .*model = "3d"'),
        ("[room]\nsource_at_m = [0, 4]\n[[fan]]\nat_m = [1, 1]", 'fan: .*model = "3d"'),
        ("[[lamp]]\nat_m = [1, 1]", "lamp: needs a room"),
        (SOLID + "array_at_m = [0, 0, 230]", "array_at_m: give a height from 0 to"),
        (SOLID + "facing_deg = 180", "in front of the array"),
        (SOLID + "[[door]]\nat_m = [4, 1]\nfrom_deg = 0\nto_deg = 9", r"door\[1\].at_m.*outside"),
        (SOLID + "[[move]]\ntime_s = 1\nsource_at_m = [0, 0]", "the source is in the array"),
    ],
)
def test_a_wrong_room_is_refused_with_its_fix(tmp_path, text, message):
    (tmp_path / "room.toml").write_text(text)
    with pytest.raises(InputError, match=f"room.toml: .*{message}"):
        load_scene(tmp_path / "room.toml")


def test_a_stored_truth_and_its_seed_still_give_the_same_room():
    room = read_truth(Path(__file__).parents[2] / "samples" / "truth-2").furnished(7)
    np.testing.assert_allclose(room.trunks(1.0, CARRIER).place_m, [[-2, 3.1]])
    np.testing.assert_allclose(room.furniture_m[0], [1.9808, 3.6031], atol=1e-4)


def test_a_stored_room_in_three_dimensions_still_gives_the_same_waves():
    room = read_truth(Path(__file__).parents[2] / "samples" / "truth-3").furnished(7)
    table = room.table(0.9, CARRIER)
    assert len(table) == 714
    np.testing.assert_allclose(
        table[[0, 25, *room.trunk_rows, -1], 0], [9.036, 23.432, -36.999, 60.088], atol=1e-3
    )


@pytest.mark.parametrize("scene", [BUSY | {"person": [WALKER]}, {"path": Scene.default().path}])
def test_a_train_of_bursts_is_what_each_gives_alone(scene):
    """They cross holds and a move, and one has another length and more than one run."""
    bursts = [(200_000 * n, 9000 if n == 30 else 400) for n in range(50)]
    weights = np.exp(2j * np.pi * np.random.default_rng(0).random((50, 3, 2, N)))
    slots = [[Switch(130 * n, w, 20) for n, w in enumerate(three)] for three in weights]
    together, alone = world(**scene), world(**scene)
    together.emission = alone.emission = Emission(COMB, RATE, CARRIER)
    joined = [
        replace(s, start=s.start + b[0]) for b, own in zip(bursts, slots, strict=True) for s in own
    ]
    groups = list(together.receive_train(0.4702, bursts, RATE, CARRIER, joined))
    assert len(groups) < 10
    heard = (burst for group in groups for burst in group.swapaxes(0, 1))
    for samples, (first, length), own in zip(heard, bursts, slots, strict=True):
        wanted = alone.receive(0.4702 + first / RATE, length, RATE, CARRIER, own)
        assert np.linalg.norm(samples - wanted) < 1e-3 * np.linalg.norm(wanted)
