"""The passes and tolerances that no other test needs: a scene that is right only with each."""

import numpy as np
import pytest

from isac.testbed.estimator.joint import passes
from isac.testbed.estimator.joint.detection import pursuit
from isac.testbed.estimator.joint.diagnostics import report
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES
from tests.testbed.estimator import scenes

# Each has the value that switches it off, its scene, and the scene's seed.
TOLERANCE_SCENES = {
    "damaged_share": (1e-12, scenes.one_frame_a_little_noisier, 0),
    "gain_step_db": (0, scenes.a_slight_step, 0),
    "quarter_turn_deg": (90, scenes.chains_that_share_no_phase, 0),
    "static_correlation": (2, scenes.a_mover_stronger_than_any_echo, 0),
    "clock_db": (-17, scenes.two_walkers, 87),
    "most_dominant": (24, scenes.dense_clutter, 0),
    "most_static": (24, scenes.many_plain_echoes, 0),
    "most_paths": (200, scenes.a_crowd, 0),
    "dynamic_range_db": (-199, scenes.a_spur, 0),
    "migration_db": (-99, scenes.a_walker, 115),
    "limb_db": (-99, scenes.a_walker, 13),
    "tone_share": (1e9, scenes.two_tones_at_one_place, 0),
    "fading_share": (0, scenes.an_interferer_in_the_c_frames, 0),
    "hysteresis": (1, scenes.a_slow_walker_near_the_los, 61),
    "tie_cost": (1e-9, scenes.a_lone_source_on_a_codebook_direction, 28),
    "equal_cells": (1e-9, scenes.a_wall_that_drifts, 0),
    "los_weakest_db": (-99, scenes.a_faint_early_artefact, 0),
    "close_call_db": (0, scenes.a_close_call, 0),
    "one_path_share": (1e-9, scenes.one_doppler_at_two_delays, 0),
    "extended_db": (-99, scenes.a_faint_car_in_clutter, 0),
    "strong_mover_db": (999, scenes.a_walker, 2),
    "point_db": (-99, scenes.a_strong_car_in_clutter, 1),
    "least_coherence": (0, scenes.two_antennas_in_noise, 8),
}


def right(scene, seed):
    return scene(np.random.default_rng(seed))


@pytest.mark.parametrize("name", TOLERANCE_SCENES)
def test_a_tolerance_is_needed(name, monkeypatch):
    off, *scene = TOLERANCE_SCENES[name]
    assert right(*scene)
    assert name in vars(LIMITS) | vars(TOLERANCES)
    monkeypatch.setitem(vars(LIMITS if hasattr(LIMITS, name) else TOLERANCES), name, off)
    assert not right(*scene)


@pytest.mark.parametrize("seed", range(3))
def test_a_cars_faint_rays_would_mask_each_other(seed, monkeypatch):
    assert right(scenes.three_rays_of_a_car, seed)
    monkeypatch.setattr(passes, "add_masked_rays", lambda model: model)
    assert not right(scenes.three_rays_of_a_car, seed)


@pytest.mark.parametrize("seed", [100, 136])
def test_a_faint_path_that_the_s_frames_contradict_would_be_a_false_mover(seed, monkeypatch):
    assert right(scenes.a_faint_mover_among_ground_echoes, seed)
    monkeypatch.setattr(pursuit, "confirmed", lambda size, _: np.ones(size.shape[1], bool))
    assert not right(scenes.a_faint_mover_among_ground_echoes, seed)


def test_a_los_among_furniture_would_be_split_in_two(monkeypatch):
    assert right(scenes.an_empty_room, 229)
    monkeypatch.setattr(report, "cluster_sine", lambda model, los: model.position[los, 0])
    assert not right(scenes.an_empty_room, 229)


def test_a_person_would_be_several_paths(monkeypatch):
    assert right(scenes.a_walker, 2)
    monkeypatch.setattr(report, "bodies", lambda *_: ())
    assert not right(scenes.a_walker, 2)
