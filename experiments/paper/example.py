"""The paper's five-path example: each beam's pattern, and the spectrum of the path beside the LoS.

The paper gives the angles. The Dopplers, delays and powers are ours.
"""

from dataclasses import dataclass

import numpy as np

from experiments.paper.designs import design_beams
from experiments.simulation import BENCHMARK, Prior, Scene, simulate
from isac.testbed.dsp.base import Complex
from isac.testbed.estimator import estimate
from isac.testbed.estimator.ab2fm.spectrum import DopplerDelayMap, Spectrum

SNR_DB = 0
SCENE = Scene.of(
    aoa_deg=[30, 25, -25, -10, 60],
    doppler_hz=[0, 600, 0, -900, 1200],
    delay_s=[0, 120e-9, 60e-9, 200e-9, 270e-9],
    power_db=[0, -3, -6, -8, -10],
    phase_deg=[0, 70, 140, 210, 280],
)
_BEAMS = ("bartlett", "hybrid 0.5", "null-space", "sinr")


@dataclass(frozen=True, eq=False)
class Example:
    beam: Complex
    spectrum: DopplerDelayMap

    @property
    def peak_width_hz(self) -> float:
        """The peak's width in Doppler, 3 dB down."""
        level_db, doppler_hz = self.spectrum.level_db, self.spectrum.doppler_hz
        return float(np.count_nonzero(level_db.max(axis=1) > -3) * (doppler_hz[1] - doppler_hz[0]))


def run_example(seed: int) -> dict[str, Example]:
    """By beam. All see the same noise."""
    first = simulate(SCENE, SNR_DB, np.random.default_rng(seed))
    first = first.select(c=np.zeros(BENCHMARK.c_frames, dtype=bool))
    beams = design_beams(first, Prior.from_estimate(estimate(first, "ab2fm", len(SCENE))))
    examples = {}
    for name in _BEAMS:
        frames = simulate(SCENE, SNR_DB, np.random.default_rng(seed), beam=beams[name])
        spectrum = Spectrum.of(frames, SCENE.aoa_deg[0], len(SCENE))
        examples[name] = Example(beams[name], spectrum.map(SCENE.aoa_deg[1], least_points=1024))
    return examples
