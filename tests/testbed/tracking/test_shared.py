"""The tracker on other people's measurements, and on rooms that were simulated elsewhere."""

import numpy as np
import pytest

from experiments.benchmarks.tracking.laps import pooled_score
from isac.testbed import track
from isac.testbed.formats.truth_file import read_truth_file
from isac.testbed.scoring import score_tracks


def test_measured_laps(shared_data):
    score = pooled_score(shared_data / "laps", (0, 1, 2))
    assert score.nearest_median_m < 0.2
    assert score.right_count > 0.9
    assert score.within_2_std > 0.85


@pytest.mark.parametrize(
    ("name", "counts", "share"),
    [("nobody", [0], 0.99), ("still", [0], 0.99), ("one", [1], 0.85), ("three", [2, 3], 0.5)],
)
def test_measured_counts(shared_data, name, counts, share):
    found = [len(update.tracks) for update in track(shared_data / "counts" / f"{name}.npz")]
    assert np.isin(found, counts).mean() >= share


@pytest.mark.parametrize("name", ["data-frames", "dwells", "fan-and-door", "high-and-metal"])
def test_the_hard_room_of_another_simulator(shared_data, name):
    folder = shared_data / "hall" / name
    updates, truth = track(folder / "site.toml"), read_truth_file(folder / "truth.csv")
    score = score_tracks(updates, truth, settling_s=3.0 if "fan" in name else 1.0)
    assert min(score.followed, score.clean_updates) > 0.9
