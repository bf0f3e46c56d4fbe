"""The communication beams that the study compares."""

import numpy as np

from experiments.simulation import BENCHMARK, Prior
from isac.testbed.dsp.base import Complex
from isac.testbed.estimator import Frames
from isac.testbed.estimator.ab2fm.angles import virtual_array
from isac.testbed.scheduler.beams import BeamKind, communication_beam

DESIGNS: dict[str, tuple[BeamKind, float]] = {
    "bartlett": ("bartlett", 1.0),
    "hybrid 0.75": ("hybrid", 0.75),
    "hybrid 0.5": ("hybrid", 0.5),
    "hybrid 0.25": ("hybrid", 0.25),
    "null-space": ("null-space", 0.0),
    "sinr": ("sinr", 0.0),
    "mvdr": ("mvdr", 0.0),
}


def design_beams(s_frames: Frames, prior: Prior) -> dict[str, Complex]:
    """Every design from the same angle stage. MVDR gets the S-frames' measured covariance."""
    array = virtual_array(s_frames)
    unmix = np.linalg.inv(array.mixing)
    covariance = unmix @ array.covariance @ unmix.conj().T
    paths = (BENCHMARK.manifold, prior.aoa_deg, prior.power, prior.noise)
    return {
        name: communication_beam(kind, *paths, rho=rho, covariance=covariance)
        for name, (kind, rho) in DESIGNS.items()
    }
