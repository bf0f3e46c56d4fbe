"""Finding the frames of a second transmitter or spatial stream.

A mover takes the channel smoothly round a circle. Two streams make it hop between two states.
"""

import numpy as np

from isac.testbed.dsp.base import Complex, Mask, Real, energy, power
from isac.testbed.frontend.clocks import timing_ramps
from isac.testbed.frontend.faults import LEAST_FAULT
from isac.testbed.frontend.gain_steps import is_tone

_OVER_CHANCE = 4.0  # Times the distance that noise alone puts between two means.
_ROUNDS = 3  # Of sorting the frames into two states.
_TIGHT = 0.2  # Of the way between the states: nine frames in ten lie this near to one of them.
_LOOSE = 0.05  # Of the hop's energy: with more left in a frame, there may be further states.
_MOSTLY = 0.8  # Of the hop's energy: what one delay must explain of it.


def other_stream(channels: Complex, offset_hz: Real, time_s: Real) -> Mask:
    """The frames in the rarer state. ``channels`` is ``(T, M, C, K)``, without the clocks."""
    flat, nobody = channels.reshape(len(channels), -1), np.zeros(len(channels), bool)
    away = flat - flat[0]
    states = flat[[0, np.vecdot(away, away).real.argmax()]]
    for _ in range(_ROUNDS):
        hop = states[1] - states[0]
        other = (flat @ hop.conj()).real > np.vdot(hop, states.mean(axis=0)).real
        if other.all() or not other.any():
            return nobody
        members = np.array([~other, other], dtype=np.float32)
        states = members / members.sum(axis=1, keepdims=True) @ flat
    hop, left = states[1] - states[0], flat - states[other.astype(int)]
    by_chance = _OVER_CHANCE * (1 / other.sum() + 1 / (~other).sum())
    plain = energy(hop) > max(1, by_chance) * energy(left) / len(left)
    plain &= energy(hop) > LEAST_FAULT * energy(states[0])
    if not plain or np.quantile(abs(left @ hop.conj()), 0.9) > _TIGHT * energy(hop):
        return nobody

    first, second = states.reshape(2, *channels.shape[1:])
    loose = energy(left) > _LOOSE * len(left) * energy(hop)
    if is_tone(other + 0j, time_s):
        if _is_an_echo(second - first, first, offset_hz):
            return nobody  # A mover at half the frame rate.
    elif loose and np.diff(other).mean() > 0.4 and is_tone(other + 0j, time_s, share=0.3):
        return nobody  # A mover at a third or a quarter of it has more states than two.
    elif _gains_leave(first, second) < LEAST_FAULT * energy(hop) + by_chance * energy(left) / len(
        left
    ):
        return nobody  # Gain steps, which can be corrected.
    return np.asarray(other ^ (2 * other.sum() + other[0] > len(other)))


def _is_an_echo(hop: Complex, channel: Complex, offset_hz: Real) -> bool:
    """Whether the hop has one delay, which is not that of the strongest path."""
    both = np.array([hop, channel]).reshape(2, -1, len(offset_hz))
    own, at_strongest = power(both[0] @ timing_ramps(both, offset_hz).T).sum(axis=0)
    return bool(own > _MOSTLY * energy(hop) * len(offset_hz) and at_strongest < _MOSTLY * own)


def _gains_leave(first: Complex, second: Complex) -> float:
    match = np.vecdot(first, second).sum(axis=0)
    return energy(second) - float(power(match) @ (1 / (power(first).sum(axis=(0, 2)) + 1e-30)))
