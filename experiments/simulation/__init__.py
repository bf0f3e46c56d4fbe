"""The benchmark at frame level: scenes, the frames they give, the closed loop, and scoring.

    rng = np.random.default_rng(seed)
    scene = random_scene(rng)
    frames = simulate(scene, snr_db=0, rng=rng, angle_stage=estimate)
    rates = hit_rates([score(scene, estimate(frames))])

The channel has its own steering formula, so it cannot share a sign error with an estimator.
"""

from experiments.simulation.channel import c_stage, digital_csi, s_stage, steering
from experiments.simulation.loop import Prior, design_weights, simulate
from experiments.simulation.scene import Scene, random_scene, read_scenes
from experiments.simulation.scoring import Score, bounds, hit_rates, score, wilson_interval
from experiments.simulation.system import BENCHMARK, System

__all__ = [
    "BENCHMARK",
    "Prior",
    "Scene",
    "Score",
    "System",
    "bounds",
    "c_stage",
    "design_weights",
    "digital_csi",
    "hit_rates",
    "random_scene",
    "read_scenes",
    "s_stage",
    "score",
    "simulate",
    "steering",
    "wilson_interval",
]
