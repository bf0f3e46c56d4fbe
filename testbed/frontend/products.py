"""The products of the two chains of C-frames, and their ratio. Clocks and data cancel in both."""

import numpy as np

from isac.testbed.dsp.base import Complex, Mask, Real

# The ratio amplifies a faded subcarrier's noise by no more than this allows.
DEEPEST_FADE = 0.01


def chain_products(symbols: Complex) -> tuple[Real, Complex]:
    """Each frame's powers ``(F, 2, K)``, and its second chain times its first one's conjugate."""
    parts = np.ascontiguousarray(symbols).view(symbols.real.dtype)
    squares = np.einsum("fsck,fsck->fck", parts, parts)
    heights = np.add(squares[..., ::2], squares[..., 1::2], dtype=float)
    return heights, (symbols[:, :, 1] * symbols[:, :, 0].conj()).sum(axis=1)


def chain_ratio(heights: Real, cross: Complex, swapped: Mask) -> Complex:
    """The second chain over the first, ``(F, K)``, or the first over the second where swapped."""
    held = np.where(swapped[:, None], heights[:, 1], heights[:, 0])
    held += DEEPEST_FADE * held.mean(axis=1, keepdims=True) + 1e-300
    return np.asarray(np.where(swapped[:, None], cross.conj(), cross) / held)
