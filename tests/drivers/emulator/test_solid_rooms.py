"""Rooms in three dimensions, against geometry that is worked out by hand."""

import numpy as np
import pytest

from isac.drivers.emulator import Scene

LIGHT, CARRIER = 299_792_458, 26e9


def room_of(seed=0, room=(), **tables):
    keys = {"model": "3d", "source_at_m": [0, 4], "area_m": [-3.5, 3.5, -0.1, 7], **dict(room)}
    return Scene(room=keys, **tables).furnished(seed)


def row_of(room, way_m, time_s=0.0):
    """The static path of this length with the greatest angle."""
    table = room.table(time_s, CARRIER)[: len(room.static.gain)]
    rows = table[np.isclose(table[:, 2] * LIGHT + room.at(time_s).distance_m, way_m)]
    return rows[rows[:, 0].argmax()]


def test_every_surface_mirrors_the_source_at_its_own_level():
    heights = {"array_at_m": [0, 0, 2.3], "source_at_m": [0, 4, 0.8], "side_wall_db": -1}
    room, los_m = room_of(room=heights), np.hypot(4, 1.5)
    for (x, y, z), loss_db in [
        ((0, 4, -0.8), 10),
        ((0, 4, 4.8), 14),
        ((7, 4, 0.8), 1),
        ((0, 10, 0.8), 9),
        ((7, 4, -0.8), 11),
        ((0, 4, 6.4), 24),
        ((0, 18.2, 0.8), 23),
    ]:
        way_m = np.linalg.norm([x, y, z - 2.3])
        aoa_deg, _, _, power_db, _ = row_of(room, way_m)
        assert aoa_deg == pytest.approx(np.degrees(np.arcsin(x / way_m)))
        assert power_db == pytest.approx(20 * np.log10(los_m / way_m) - loss_db)
    assert abs(row_of(room, np.hypot(4.2, 1.5))[0]) == 180
    assert len(room.static.gain) == 1 + 6 + 18


@pytest.mark.parametrize(
    ("place_m", "height_m", "image_m", "loss_db"),
    [
        ([1.75, 1], 1.75, (7, 4, 0), 17.5),  # Between the wall and the array.
        ([1.75, 3], 1.75, (7, 4, 0), 17.5),  # Between the source and the wall.
        ([1.75, 2], 1.75, (7, 4, 0), 0),
        ([1.75, 1], 0.8, (7, 4, 0), 0),
        ([0, 2], 0.8, (0, 4, -2.4), 17.5),  # Where the wave meets the floor.
        ([0, 2], 1.75, (0, 4, 3.2), 0),  # Under the wave from the ceiling.
    ],
)
def test_people_shadow_the_echoes_that_pass_through_them(place_m, height_m, image_m, loss_db):
    room = room_of(person=[{"route_m": [place_m], "height_m": height_m}])
    way_m = np.linalg.norm(image_m)
    assert row_of(room_of(), way_m)[3] - row_of(room, way_m)[3] == pytest.approx(loss_db, abs=0.01)


@pytest.mark.parametrize("antenna_m", [(0, 0), (0, 4)])
def test_people_shadow_furniture_from_either_antenna(antenna_m):
    empty = room_of(room={"furniture": 1})
    between_m = (empty.furniture_m[0] + antenna_m) / 2
    room = room_of(room={"furniture": 1}, person=[{"route_m": [between_m], "height_m": 2}])
    assert room.unshadowed(np.zeros(1))[0, 25] == pytest.approx(10 ** (-17.5 / 20), rel=1e-3)


def test_a_trunk_fades_and_a_child_is_smaller():
    walk = {"route_m": [[-2, 2], [-2, 6]]}
    adult, child = room_of(person=[walk, walk | {"height_m": 1.05}]).people
    (points_m, grown), (_, small) = (p.scatterers(np.zeros(1), (0, 0, 1.2)) for p in (adult, child))
    assert np.ptp(points_m[[0, 2], 0, :6], axis=1) == pytest.approx([0.35, 0.6], abs=0.01)
    assert [np.vdot(r, r).real for r in (grown, small)] == pytest.approx([0.5, 0.18])
    waves = room_of(person=[walk]).moving(np.arange(0, 3, 0.01))[:, :6]
    trunk = (waves.gain * np.exp(-2j * np.pi * waves.length_m * CARRIER / LIGHT)).sum(axis=1)
    assert abs(trunk).max() > 5 * abs(trunk).min()


def test_the_truth_is_seen_from_where_the_array_stands_at_the_time():
    corner = {"array_at_m": [-3, 0], "facing_deg": 45, "source_at_m": [0, 3]}
    moves = [{"time_s": 2, "source_at_m": [-3, 2]}, {"time_s": 1, "facing_deg": 50}]
    room = room_of(room=corner, person=[{"route_m": [[-3, 3]]}], move=moves)
    trunks = room.trunks([0.5, 1.5, 2.5], CARRIER)
    assert trunks.aoa_deg[:, 0] == pytest.approx([-45, -50, -50])
    assert trunks.delay_s[:, 0] * LIGHT == pytest.approx([6 - 18**0.5, 6 - 18**0.5, 2])
    assert [room.table(t, CARRIER)[0, 0] for t in (0.5, 1.5, 2.5)] == pytest.approx([0, -5, -50])


def test_a_fans_tips_have_the_doppler_of_their_speed():
    fan = {"at_m": [0, 5.5], "facing_deg": 90, "turn_hz": 10, "radius_m": 0.1}
    room = room_of(fan=[fan])
    tip_hz = [room.table(t, CARRIER)[25, 1] for t in np.arange(0, 0.1, 0.002)]
    assert max(tip_hz) == pytest.approx(2 * 2 * np.pi * 10 * 0.1 * CARRIER / LIGHT, rel=0.01)


def test_a_door_swings_once_a_curtain_stays_in_place_and_a_lamp_flickers():
    door = {"at_m": [3, 4], "from_deg": 0, "to_deg": -90, "start_s": 1, "swing_s": 1, "width_m": 1}
    edge = room_of(door=[door]).moving([0, 1, 2, 9])[:, 0]
    assert edge.across_m + 1j * edge.ahead_m == pytest.approx([3 + 5j, 3 + 5j, 2 + 4j, 2 + 4j])
    cloth = room_of(curtain=[{"at_m": [0, 6], "swing_m": 0.1}]).moving(np.arange(0, 30, 0.1))
    assert abs(cloth.ahead_m[:, :6] - 6).max() == pytest.approx(0.1, rel=0.05)
    gain = room_of(lamp=[{"at_m": [1, 3, 2.6]}]).moving(np.arange(1000) / 1e3).gain[:, 0].real
    assert np.flatnonzero(abs(np.fft.rfft(gain)) > 1e-6).tolist() == [0, 100]
