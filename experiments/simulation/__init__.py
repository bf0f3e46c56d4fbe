"""The benchmark at frame level: scenes, the frames they give, the closed loop, and scoring.

    rng = np.random.default_rng(seed)
    scene = random_scene(rng)
    frames = simulate(scene, snr_db=0, rng=rng, angle_stage=estimate)
    rates = hit_rates([score(scene, estimate(frames))])

The room benchmark gives cycle after cycle:

    link = RoomLink(random_room(rng, "two"), rng)
    for frames in link.cycles(3.0):
        truth = link.trunks(frames.c_time_s.mean())

The hard room gives whole runs, in ``experiments.simulation.hard_room``.

The channel has its own steering formula, so it cannot share a sign error with an estimator.
"""

from experiments.simulation.channel import c_stage, digital_csi, s_stage, steering
from experiments.simulation.loop import Prior, design_weights, simulate
from experiments.simulation.room_link import RoomLink
from experiments.simulation.rooms import random_room
from experiments.simulation.scene import Scene, random_scene, read_scenes
from experiments.simulation.scoring import Score, bounds, hit_rates, score, wilson_interval
from experiments.simulation.system import BENCHMARK, PHASER, System
from experiments.simulation.walks import AREA_M, CASES, Case

__all__ = [
    "AREA_M",
    "BENCHMARK",
    "CASES",
    "PHASER",
    "Case",
    "Prior",
    "RoomLink",
    "Scene",
    "Score",
    "System",
    "bounds",
    "c_stage",
    "design_weights",
    "digital_csi",
    "hit_rates",
    "random_room",
    "random_scene",
    "read_scenes",
    "s_stage",
    "score",
    "simulate",
    "steering",
    "wilson_interval",
]
