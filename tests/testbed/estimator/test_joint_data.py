"""The joint estimator on other people's simulations and measurements."""

import json

import numpy as np
import pytest

from experiments.benchmarks import street, walk
from experiments.simulation import Scene, read_scenes, score
from isac.testbed.estimator import estimate
from isac.testbed.formats.frames_file import read_frames


def test_every_path_of_the_authors_files_is_a_hit(shared_data):
    truths = json.loads((shared_data / "reference" / "truth.json").read_text())
    assert len(truths) == 3
    for name, truth in truths.items():
        scene = Scene.of(truth["aoa_deg"], truth["doppler_hz"], truth["delay_s"])
        result = score(scene, estimate(read_frames(shared_data / "reference" / name)))
        assert result.right_count
        assert result.hit.all()


def test_ray_traced_streets(shared_data):
    scenes = read_scenes(shared_data / "street" / "paths.csv")[:8]
    right_los, found, clean = street.rates(scenes, 10, "sweep", repeats=1)
    assert right_los == clean == 100
    assert found >= 85


@pytest.mark.parametrize("receiver", ["receiver1", "receiver2"])
def test_a_measured_walk(shared_data, receiver):
    errors_hz = walk.errors_hz(shared_data / "walk" / f"{receiver}.npz", 0.32)
    assert np.median(errors_hz) <= 4
    assert np.quantile(errors_hz, 0.9) <= 10
