"""What the scanning chain looks at in each C-frame. ``wired`` marks the elements it reaches."""

import numpy as np
from numpy.typing import ArrayLike

from isac.testbed.dsp.base import Complex, Mask
from isac.testbed.dsp.steering import Manifold
from isac.testbed.scheduler.beams import dft_beams

_AIMED_SHARE = 0.75


def sweep_scan(manifold: Manifold, wired: Mask, frames: int) -> Complex:
    """The paper's scan, ``(F, N)``: the chain's DFT beams in order, again and again."""
    return np.resize(dft_beams(manifold, wired), (frames, len(wired)))


def aimed_scan(
    manifold: Manifold, wired: Mask, aoa_deg: ArrayLike, frames: int, rng: np.random.Generator
) -> Complex:
    """A scan, ``(F, N)``, that mostly looks at the known paths. ``aoa_deg`` has the LoS first.

    Three quarters of the frames go in equal parts to one beam on each path but the LoS, which
    the other chain holds. The rest sweep the DFT beams for newcomers. The order is random, since
    a periodic one leaves near-ambiguities in Doppler at multiples of its rate.
    """
    sweep = dft_beams(manifold, wired)
    aimed = manifold.vectors(np.asarray(aoa_deg, dtype=float)[1:]) * wired
    aimed /= np.linalg.norm(aimed, axis=1, keepdims=True)
    aimed_frames = round(_AIMED_SHARE * frames) if len(aimed) else 0
    beams = [
        np.resize(aimed, (aimed_frames, len(wired))),
        np.resize(rng.permutation(sweep), (frames - aimed_frames, len(wired))),
    ]
    return rng.permutation(np.concatenate(beams))
