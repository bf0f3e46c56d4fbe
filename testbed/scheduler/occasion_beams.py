"""Beams for a UE's few symbols. Every function returns wanted weights, ``(B, 2, N)``."""

import numpy as np

from isac.drivers.interface.array import ArraySpec
from isac.testbed.dsp.base import Complex, Mask
from isac.testbed.dsp.steering import Manifold
from isac.testbed.scheduler.aim import Aim
from isac.testbed.scheduler.beams import codebook, dft_beams

# With narrower beams, a path would be heard in too few occasions to show its Doppler.
_MOST_SCANNING_ELEMENTS = 8


def widest_beams(array: ArraySpec) -> Complex:
    """One element on each chain."""
    return _middle(array, 1)[None].astype(complex)


def occasion_sweep(array: ArraySpec, manifold: Manifold, slots: int) -> Complex:
    """Beams that cover every direction in at most so many slots.

    A sweep cannot be spread over occasions, since they share no phase. So a large array uses only
    its middle elements, whose beams are wider.
    """
    return codebook(manifold, _middle(array, 2 * slots if array.wiring == "full" else slots))


def held_beams(array: ArraySpec, manifold: Manifold, aim: Aim) -> Complex:
    """One chain holds every UE's line of sight, while the other steps through its beams.

    On a split array they then swap.
    """
    scanning = _middle(array, _MOST_SCANNING_ELEMENTS)
    pairs = []
    for held in range(2 if array.wiring == "split" else 1):
        scan = dft_beams(manifold, scanning[1 - held])
        pair = np.broadcast_arrays(_towards_all(manifold, aim, array.wired[held]), scan)
        pairs.append(np.stack(pair[:: 1 - 2 * held], axis=1))
    return np.concatenate(pairs)


def _towards_all(manifold: Manifold, aim: Aim, wired: Mask) -> Complex:
    """The beam with the same gain towards each UE. Its parts add in phase, so none cancels."""
    first, *others = manifold.vectors(np.unique(aim.aoa_deg)) * wired
    for vector in others:
        first = first + vector * np.exp(1j * np.angle(np.vdot(vector, first)))
    return np.asarray(first)


def _middle(array: ArraySpec, count: int) -> Mask:
    """Each chain's ``count`` working elements that are nearest to the array's middle."""
    element_m = np.array(array.element_m)
    distance_m = np.where(array.usable, abs(element_m - element_m.mean()), np.inf)
    return np.asarray(array.usable & (distance_m.argsort(kind="stable").argsort() < count))
