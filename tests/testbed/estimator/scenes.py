"""Scenes that each need one pass or one tolerance. Each returns whether the estimate is right."""

from dataclasses import replace

import numpy as np

from experiments.benchmarks.room import score_room
from experiments.simulation import (
    BENCHMARK,
    PHASER,
    RoomLink,
    Scene,
    score,
    simulate,
)
from experiments.simulation.rooms import random_room
from isac.testbed.estimator import estimate
from tests.testbed.estimator.test_joint import THREE, s_only
from tests.testbed.estimator.test_joint_faults import two_chains
from tests.testbed.estimator.test_joint_rooms import (
    cluttered,
    mover_in_deep_clutter,
    movers,
    packets,
)

MOVER = Scene.of([10, -30], [0, 120], [0, 60e-9], [0, -10])


def all_hit(scene, frames):
    result = score(scene, estimate(frames))
    return result.right_count and result.hit.all()


def one_frame_a_little_noisier(rng):
    frames = packets(Scene.of(10), rng, snr_db=60)
    frames.s_symbols[20] *= np.exp(0.028j * rng.normal(size=frames.s_symbols.shape[1:]))
    return estimate(frames).warnings == ()


def a_slight_step(rng):
    frames = packets(Scene.of(10), rng, snr_db=60)
    frames.s_symbols[20:, :, 1] *= 1.01
    return not any(each.startswith("gain") for each in estimate(frames).warnings)


def a_crowd(rng):
    rows = rng.uniform([-60, -480, 0, -14], [60, 480, 300e-9, -12], (30, 4))
    found = estimate(packets(Scene.of(*np.r_[np.zeros((1, 4)), rows].T), rng))
    return len(found.paths) < 30 and any(each.startswith("many") for each in found.warnings)


def dense_clutter(rng):
    found = estimate(packets(cluttered(rng, 40, 300e-9, -14, -25), rng))
    return len(found.paths) <= 11 and len(movers(found)) == 1


def a_mover_stronger_than_any_echo(rng):
    found = movers(estimate(mover_in_deep_clutter(rng, 3)))
    return len(found) == 1 and abs(found[0].doppler_hz - 200) < 2


def many_plain_echoes(rng):
    aoa_deg, delay_s = rng.uniform(-60, 60, 20), np.linspace(0, 290e-9, 20)
    scene = Scene.of(aoa_deg, 0, delay_s, np.r_[0, np.full(19, -19)], rng.uniform(0, 360, 20))
    return len(estimate(packets(scene, rng, 16)).paths) <= 10


def a_wall_that_drifts(rng):
    found = estimate(packets(replace(MOVER, doppler_hz=np.array([0, 0.2])), rng, snr_db=30))
    return [path.kind for path in found.paths] == ["los", "static"]


def one_doppler_at_two_delays(rng):
    scene = Scene.of([-10, 40, 40], [0, 300, 300], [0, 60e-9, 170e-9], [0, -20, -20])
    return [path.delay_s for path in estimate(two_chains(scene, rng, BENCHMARK)).paths] == [0, None]


def a_close_call(rng):
    scene = Scene.of([10, -35], 0, [0, 90e-9], [0, -1])
    return any("no path dominates" in each for each in estimate(packets(scene, rng)).warnings)


def a_spur(rng):
    scene = Scene.of([10, -30, 40], [0, 120, -300], [0, 60e-9, 200e-9], [0, -3, -58])
    return len(estimate(packets(scene, rng, snr_db=50)).paths) == 2


def two_tones_at_one_place(rng):
    scene = Scene.of([10, -30, -30], [0, 120, -200], [0, 60e-9, 60e-9], [0, -10, -20])
    return all_hit(scene, packets(scene, rng))


def an_interferer_in_the_c_frames(rng):
    extra = Scene.of(
        [12, -31, 47, -5],
        [0, 0, 610, -900],
        [0, 85e-9, 190e-9, 40e-9],
        [0, -6, -9, -22],
        [0, 70, 200, 0],
    )
    frames = replace(simulate(extra, 10, rng), s_symbols=simulate(THREE, 10, rng).s_symbols)
    return len(estimate(frames).paths) == 3


def two_antennas_in_noise(rng):
    frames = two_chains(Scene.of([]), rng, BENCHMARK)
    frames.c_symbols[:, :, 1] += 0.01 * frames.c_symbols[:, :, 0]
    return estimate(frames).paths == ()


def chains_that_share_no_phase(rng):
    frames = two_chains(Scene.of(20), rng, BENCHMARK)
    frames.c_symbols[:, :, 1] *= np.exp(2j * np.pi * rng.random((100, 1, 1)))
    return [each.partition(":")[0] for each in estimate(frames).warnings] == ["unlocked chains"]


def a_walker(rng):
    link = RoomLink(random_room(rng, "one"), rng)
    found = estimate(link.cycle())
    result = score_room(link.room, found, link.cycle_s / 2, BENCHMARK.carrier_hz)
    trunk = link.trunks(link.cycle_s / 2)
    near = [
        p
        for p in movers(found)
        if abs(p.aoa_deg - trunk.aoa_deg[0]) < 3 and abs(p.delay_s - trunk.delay_s[0]) < 2e-9
    ]
    return len(near) == 1 and result.found[:, 0].all() and result.real[:, 0].all()


def a_slow_walker_near_the_los(rng):
    link = RoomLink(random_room(rng, "one"), rng)
    found = estimate(link.cycle(angle_stage=estimate, scan="aimed"))
    return score_room(link.room, found, link.cycle_s / 2, BENCHMARK.carrier_hz).found[:, 0].all()


def an_empty_room_in_dwells(rng):
    room = random_room(rng, "nobody")
    found = estimate(RoomLink(room, rng, PHASER).dwells())
    return abs(found.paths[0].aoa_deg - room.los.aoa_deg[0]) < 3


def an_empty_room(rng):
    link = RoomLink(random_room(rng, "nobody"), rng)
    found = estimate(link.s_stage())
    error_deg = abs(found.paths[0].aoa_deg - link.room.los.aoa_deg[0])
    return (
        error_deg < 0.6
        and not movers(found)
        and not any(w.startswith("misfit") for w in found.warnings)
    )


def a_faint_early_artefact(rng):
    delay_s = np.r_[0, -30e-9, np.linspace(-28e-9, -8e-9, 6)]
    scene = Scene.of(np.linspace(-60, 60, 8), 0, delay_s, [0, -13, *[-15] * 6])
    return abs(estimate(packets(scene, rng, 16)).paths[0].aoa_deg + 60) < 1


def a_faint_car_in_clutter(rng):
    scene = cluttered(rng, 30, 30e-9, -22, -34)
    found = movers(estimate(simulate(scene, 10, rng, angle_stage=estimate, scan="aimed")))
    return len(found) == 1 and abs(found[0].doppler_hz - 200) < 1


def a_strong_car_in_clutter(rng):
    """The C-frames are used, and the Doppler's error bar holds what the clutter does to them."""
    frames = simulate(cluttered(rng, 30, 30e-9, -22, -8), 30, rng, beam="bartlett")
    frames.s_symbols[:, :, 1] *= 1 + 0.01 * rng.normal(size=(50, 1, 1))
    (car,), (alone,) = movers(estimate(frames)), movers(estimate(s_only(frames)))
    return abs(car.doppler_hz - 200) < 3 * car.doppler_std_hz and car.doppler_hz != alone.doppler_hz


def a_lone_source_on_a_codebook_direction(rng):
    """It lights one slot, which says nothing of the carrier offset."""
    frames = s_only(simulate(Scene.of(np.degrees(np.arcsin(0.25))), -5, rng))
    los = estimate(frames).paths[0]
    return abs(los.aoa_deg - 14.4775) < 3 * los.aoa_std_deg


def three_rays_of_a_car(rng):
    doppler_hz = [0, 0, -620, -647, -570]
    scene = Scene.of(
        [-20, 30, -40, -40, -39], doppler_hz, [0, 27e-9, *[32e-9] * 3], [0, -6, -12, -27, -29]
    )
    found = movers(estimate(simulate(scene, 10, rng, angle_stage=estimate)))
    return len(found) == 3 and all(
        any(abs(path.doppler_hz - true_hz) < 5 for path in found) for true_hz in doppler_hz[2:]
    )


def a_faint_mover_among_ground_echoes(rng):
    """A row is the angle from the LoS, the Doppler, the delay, the power and the phase."""
    ground = rng.uniform([-4, 0, 1e-9, -12, 0], [4, 0, 7e-9, -9, 360], (3, 5))
    faint = rng.uniform([-3, 300, 4e-9, -35, 0], [3, 900, 8e-9, -31, 360])
    car = rng.uniform([-10.5, 1290, 40e-9, -35, 0], [-9.5, 1310, 41e-9, -29, 360], (4, 5))
    rows = np.vstack([np.zeros(5), ground, faint, [-10, 1300, 40e-9, -10, 0], car])
    scene = Scene.of(30 + rows[:, 0], *rows[:, 1:].T)
    found = movers(estimate(simulate(scene, 10, rng, angle_stage=estimate)))
    return found and all(min(abs(path.doppler_hz - scene.doppler_hz)) < 10 for path in found)


def two_walkers(rng):
    link = RoomLink(random_room(rng, "two"), rng)
    found = estimate(link.cycle())
    return score_room(link.room, found, link.cycle_s / 2, BENCHMARK.carrier_hz).found[:, 0].all()
