"""The beams of each stage. Every function returns wanted weights, ``(B, 2, N)``."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from isac.drivers.interface.array import ArraySpec
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.dsp.steering import Manifold
from isac.testbed.estimator.result import Estimate
from isac.testbed.scheduler.beams import communication_beam, dft_beams
from isac.testbed.scheduler.plan import Plan
from isac.testbed.scheduler.scan import aimed_scan, sweep_scan

_FEWEST_SEARCH_ANGLES = 16


@dataclass(frozen=True)
class Aim:
    """The paths that the C-frames' beams are designed for. The LoS is first."""

    aoa_deg: tuple[float, ...]
    power_db: tuple[float, ...] = (0.0,)
    snr_db: float = 0.0

    @classmethod
    def at(cls, estimate: Estimate) -> Self | None:
        """The estimate's paths, or None if it has no angle."""
        known = [(p.aoa_deg, p.power_db or 0.0) for p in estimate.paths if p.aoa_deg is not None]
        if not known:
            return None
        aoa_deg, power_db = zip(*known, strict=True)
        return cls(aoa_deg, power_db, estimate.snr_db or 0.0)


def search_angles(array: ArraySpec) -> Real:
    """Evenly spread in sine, at least two to a beamwidth if the table holds so many."""
    count = min(max(2 * int(array.wired[0].sum()), _FEWEST_SEARCH_ANGLES), array.table_size)
    return np.degrees(np.arcsin((2 * np.arange(count) + 1) / count - 1))


def search_beams(array: ArraySpec, manifold: Manifold) -> Complex:
    """Both chains on each search angle in turn."""
    return manifold.vectors(search_angles(array))[:, None] * array.wired


def frame_beams(
    array: ArraySpec, manifold: Manifold, plan: Plan, aim: Aim, rng: np.random.Generator
) -> Complex:
    """For each C-frame: chain 0 on the communication beam, and chain 1 scanning."""
    reference = communication_beam(
        plan.beam,
        manifold,
        aim.aoa_deg,
        10 ** (np.array(aim.power_db) / 10),
        10 ** (-aim.snr_db / 10),
        wired=array.usable[0],
        phase_only=array.phase_only,
        rho=plan.rho,
    )
    wired = array.wired[1]
    if plan.aimed:
        room = max(array.table_size - int(wired.sum()), 0)
        scan = aimed_scan(manifold, wired, aim.aoa_deg[: 1 + room], plan.c_frames, rng)
    else:
        scan = sweep_scan(manifold, wired, plan.c_frames)
    return _pairs(reference, scan)


def dwell_beams(array: ArraySpec, manifold: Manifold, aim: Aim, swap: bool) -> Complex:
    """Chain 0 on the LoS while chain 1 steps through its beams.

    With ``swap``, the halves of a split array then change roles, which doubles the aperture and
    the scan's length.
    """
    held = manifold.vectors(aim.aoa_deg[0]) * array.wired
    beams = _pairs(held[0], dft_beams(manifold, array.wired[1]))
    if array.wiring == "full" or not swap:
        return beams
    return np.concatenate([beams, _pairs(dft_beams(manifold, array.wired[0]), held[1])])


def _pairs(chain_0: Complex, chain_1: Complex) -> Complex:
    return np.stack(np.broadcast_arrays(chain_0, chain_1), axis=1)
