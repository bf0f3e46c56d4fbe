"""The pairwise null search, after Analog Devices' Phaser scripts.

Two neighbours are on, with their gains made equal. One's phase steps round a 2.8° grid, and the
step at which a tone is weakest is taken as 180°. The pairs are then chained along the array.
"""

import numpy as np

from isac.drivers import Bench, dwells
from isac.drivers.interface.array import Complex

STEPS = 128


def null_search(bench: Bench, gains: Complex, samples: int) -> Complex:
    """Each element's phase on a tone at broadside, from ``samples`` in all, ``(N,)``.

    It is given the true ``(2, N)`` gains, which the scripts would also have to measure. An element
    that reaches both chains is used on chain 0.
    """
    spec = bench.array.spec
    chain = spec.wired.argmax(axis=0)
    length = samples // (STEPS * (spec.elements - 1))
    turns = np.exp(2j * np.pi * np.arange(STEPS) / STEPS)
    found = [1 + 0j]
    for first in range(spec.elements - 1):
        pair = chain[first : first + 2], np.array([first, first + 1])
        weights = np.zeros((STEPS, 2, spec.elements), dtype=complex)
        weights[:, *pair] = np.column_stack([np.ones(STEPS), turns]) / np.abs(gains[pair])
        # encode() raises each chain to full gain; undo that where the pair spans both.
        scale = np.abs(weights[0]).max(axis=1)
        captures = bench.play(dwells(spec.encode(weights), length))
        summed = np.array(
            [scale @ each.signal(bench.receiver.spec.full_scale) for each in captures]
        )
        spectra = np.abs(np.fft.fft(summed, 4 * length))
        level = spectra[:, np.sum(spectra**2, axis=0).argmax()]
        found.append(-found[-1] * turns[level.argmin()])
    return np.array(found)
