"""The closed loop: the angles from the S-frames design the beams of the C-frames."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np

from experiments.simulation.channel import c_stage, s_stage
from experiments.simulation.scene import Scene
from experiments.simulation.system import BENCHMARK, System
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.estimator import Estimate, Frames
from isac.testbed.scheduler.beams import BeamKind, codebook, communication_beam
from isac.testbed.scheduler.scan import aimed_scan, sweep_scan

Scan: TypeAlias = Literal["sweep", "aimed"]

_OPEN_LOOP_ERROR_DEG = 0.15


@dataclass(frozen=True, eq=False)
class Prior:
    """What beams are designed from: angles, LoS first, and powers relative to the LoS."""

    aoa_deg: Real
    power: Real
    noise: float

    @classmethod
    def from_estimate(cls, found: Estimate) -> Self:
        """With nothing found, the receiver looks at broadside."""
        paths = [(p.aoa_deg, p.power_db or 0.0) for p in found.paths if p.aoa_deg is not None]
        aoa_deg, power_db = np.array(paths or [(0.0, 0.0)]).T
        return cls(aoa_deg, 10 ** (power_db / 10), 10 ** (-(found.snr_db or 0.0) / 10))

    @classmethod
    def from_truth(cls, scene: Scene, snr_db: float, rng: np.random.Generator) -> Self:
        """The true paths, with 0.15° rms of error on each angle."""
        if len(scene) == 0:
            return cls.from_estimate(Estimate())
        aoa_deg = rng.normal(scene.aoa_deg, _OPEN_LOOP_ERROR_DEG)
        return cls(aoa_deg, 10 ** (scene.power_db / 10), 10 ** (-snr_db / 10))


def design_weights(
    prior: Prior,
    rng: np.random.Generator,
    system: System = BENCHMARK,
    beam: BeamKind | Complex = "sinr",
    scan: Scan = "sweep",
) -> Complex:
    """The C-frames' weights, ``(F, 2, N)``. ``beam`` is a design, or ready weights ``(N,)``."""
    manifold, wired = system.manifold, system.wired
    if isinstance(beam, str):
        beam = communication_beam(
            beam, manifold, prior.aoa_deg, prior.power, prior.noise, wired=wired[0]
        )
    if scan == "aimed":
        scanning = aimed_scan(manifold, wired[1], prior.aoa_deg, system.c_frames, rng)
    else:
        scanning = sweep_scan(manifold, wired[1], system.c_frames)
    return np.stack([np.broadcast_to(beam, scanning.shape), scanning], axis=1)


def simulate(
    scene: Scene,
    snr_db: float,
    rng: np.random.Generator,
    system: System = BENCHMARK,
    *,
    angle_stage: Callable[[Frames], Estimate] | None = None,
    beam: BeamKind | Complex = "sinr",
    scan: Scan = "sweep",
) -> Frames:
    """Both stages of one run.

    ``angle_stage`` is given the S-frames, and its paths design the beams. Without it the loop is
    open: the beams come from the true angles with 0.15° of error.
    """
    first = s_stage(scene, snr_db, rng, system, codebook(system.manifold, system.wired))
    if angle_stage is None:
        prior = Prior.from_truth(scene, snr_db, rng)
    else:
        prior = Prior.from_estimate(angle_stage(first))
    weights = design_weights(prior, rng, system, beam, scan)
    return c_stage(scene, snr_db, rng, system, weights, after=first)
