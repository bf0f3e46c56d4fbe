"""Two chains whose beams are fixed and unknown: their ratio, and whether they hear one signal.

A ``scatter`` is ``(3, F, K)``: both chains' powers, and the first times the second one's conjugate.
"""

import numpy as np
from scipy.special import gammainccinv

from isac.testbed.dsp.base import Complex, Real, power
from isac.testbed.frontend.products import DEEPEST_FADE

# Two beams of one array share about this much of their noise anyway.
_LEAST_COHERENCE = 0.02
# Noise alone makes two frames of so many subcarriers far less alike than this.
_FEWEST_SUBCARRIERS, _ALIKE = 8, 0.6


def static_ratio(scatter: Complex) -> tuple[Complex, Real, Complex]:
    """What lies across the static signal over what lies along it; each subcarrier's weight; and
    what a change of one chain's gain adds to the ratio.

    The ratio is multiplied by the weight, so that its noise is the same on all subcarriers.
    Unlike ``chain_ratio`` it needs the whole window, and stays linear where one chain fades.
    """
    r00, r11, r01 = scatter / np.maximum(scatter[:2].real.sum(axis=0).mean(axis=1), 1e-300)[:, None]
    if r11.real.sum() > r00.real.sum():  # The stronger chain is the likelier to be static.
        r00, r11, r01 = r11, r00, r01.conj()
    u0, u1 = r00.mean(axis=0).real + 1e-12, r01.mean(axis=0).conj()
    u0, u1 = np.array([u0, u1]) / np.hypot(u0, abs(u1))
    p0, p1 = r00 * u0 + r01 * u1, r01.conj() * u0 + r11 * u1
    along = (u0 * p0 + u1.conj() * p1).real
    level = along.mean(axis=0)
    weight = np.sqrt(level / (level.mean() or 1.0))
    return (
        (u0 * p1 - u1 * p0) / (along + DEEPEST_FADE * level + 1e-300) * weight,
        weight,
        u0 * u1 * weight,
    )


def share_a_signal(scatter: Complex, symbols: int, false_alarm: float) -> bool:
    """Whether the chains are more alike than their noise makes them."""
    r00, r11, r01 = scatter.sum(axis=1)
    coherence = np.minimum(power(r01) / np.maximum((r00 * r11).real, 1e-300), 1 - 1e-12)
    evidence = -(symbols * scatter.shape[1] - 1) * np.log1p(-coherence).sum()
    threshold = gammainccinv(len(coherence), false_alarm)
    return bool(evidence > threshold and coherence.mean() > _LEAST_COHERENCE)


def keeps_shape(cross: Complex) -> bool:
    """Whether the chains' product is alike in successive frames, apart from its phase."""
    norms = power(cross).sum(axis=1)
    alike = power(np.vecdot(cross[:-1], cross[1:])).sum() / (norms[:-1] @ norms[1:] + 1e-300)
    return bool(cross.shape[1] >= _FEWEST_SUBCARRIERS and alike > _ALIKE)
