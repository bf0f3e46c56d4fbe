"""Finding the frames of a second transmitter or spatial stream.

A mover takes the channel smoothly round a circle. Two streams make it hop between two states.
"""

import numpy as np

from isac.testbed.dsp.base import Complex, Mask, Real, energy, power
from isac.testbed.estimator.joint.gain_steps import is_tone
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.sampling import SampleAxis
from isac.testbed.frontend.faults import LEAST_FAULT

_ROUNDS = 3  # Of sorting the frames into two states.
_TIGHT = 0.2  # Of the way between the states: nine frames in ten lie this near to one of them.
_MOSTLY = 0.8  # Of the hop's energy: what one delay, or the chains' gains, must explain of it.


def other_stream(channels: Complex, band: SampleAxis, time_s: Real) -> Mask:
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
    by_chance = TOLERANCES.sigmas * (1 / other.sum() + 1 / (~other).sum())
    plain = energy(hop) > max(1, by_chance) * energy(left) / len(left)
    plain &= energy(hop) > LEAST_FAULT * energy(states[0])
    if not plain or np.quantile(abs(left @ hop.conj()), 0.9) > _TIGHT * energy(hop):
        return nobody

    first, second = states.reshape(2, *channels.shape[1:])
    if is_tone(other + 0j, time_s):
        if _is_an_echo(second - first, first, band):
            return nobody  # A mover at half the frame rate.
    elif _gains_leave(first, second) < (1 - _MOSTLY) * energy(hop):
        return nobody  # Gain steps, which can be corrected.
    return np.asarray(other ^ (2 * other.sum() + other[0] > len(other)))


def _is_an_echo(hop: Complex, channel: Complex, band: SampleAxis) -> bool:
    """Whether the hop has one delay, which is not that of the strongest path."""
    profile, static = (
        power(band.spectrum(each.reshape(-1, each.shape[-1]).T, oversampling=4)).sum(axis=1)
        for each in (hop, channel)
    )
    one_delay = profile.max() > _MOSTLY * energy(hop) * hop.shape[-1]
    return bool(one_delay and profile[static.argmax()] < _MOSTLY * profile.max())


def _gains_leave(first: Complex, second: Complex) -> float:
    match = np.vecdot(first, second).sum(axis=0)
    return energy(second) - float(power(match) @ (1 / (power(first).sum(axis=(0, 2)) + 1e-30)))
