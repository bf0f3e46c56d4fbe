"""What the static channel says of the line of sight (LoS), and of the receiver's errors."""

from functools import lru_cache

import numpy as np

from isac.testbed.dsp.base import Complex, Real, power
from isac.testbed.dsp.frames import Frames
from isac.testbed.dsp.peaks import parabolic_offset
from isac.testbed.dsp.phasors import path_response, phasors
from isac.testbed.frontend.clocks import timing_ramps
from isac.testbed.frontend.window import Axes

# The LoS may be this far (6 dB) under the strongest echo, if it arrives so many cells earlier.
_WEAKEST_LOS = 0.25
_EARLIER_CELLS = 0.3
_TAPS_CELLS = np.arange(-4, 4.1, 0.25)
_LATER_CELLS, _LOADING = np.arange(0.5, 5, 0.25), 0.03
# A phase between the chains that is less sure than this is measured on the LoS.
_KNOWN_CHAIN_DEG = 10.0
# Dividing by the common response amplifies a faded subcarrier's noise by no more than this allows.
_DEEPEST_FADE = 0.03


def peak_sine(axes: Axes, heights: Real) -> float:
    """Where heights over ``axes.sines`` peak."""
    best = int(heights.argmax())
    if not 0 < best < len(heights) - 1:
        return float(axes.sines[best])
    step = axes.sines[1] - axes.sines[0]
    return float(axes.sines[best] + step * parabolic_offset(*heights[best - 1 : best + 2]))


def delay_taps(axes: Axes, channel: Complex, cells: Real) -> Complex:
    """A channel ``(B, K)`` at these delays from its strongest path's, ``(B, taps)``."""
    centred = channel * timing_ramps(channel[None], axes.offset_hz)
    return np.asarray(centred @ path_response(-cells * axes.path_cell_m, axes.offset_hz).T)


@lru_cache(maxsize=16)
def los_weights(axes: Axes) -> Complex:
    """Weights over the subcarriers that pass the LoS and null what comes later, as Capon's do."""
    echoes = path_response(_LATER_CELLS * axes.path_cell_m, axes.offset_hz)
    gram = echoes.conj() @ echoes.T + _LOADING * len(axes.offset_hz) * np.eye(len(echoes))
    weights = 1 - np.linalg.solve(gram, echoes.conj().sum(axis=1)) @ echoes
    return np.asarray((weights / weights.sum()).conj())


def first_strong_path(axes: Axes, combiner: Complex, channel: Complex) -> float:
    """The sine of the angle of the earliest among the strong paths of a channel ``(B, K)``."""
    beams = axes.steering @ combiner.T
    beams /= np.linalg.norm(beams, axis=1, keepdims=True) + 1e-20
    taps = delay_taps(axes, channel, _TAPS_CELLS)
    heights = power(beams.conj() @ taps)
    angle, tap = np.unravel_index(heights.argmax(), heights.shape)
    # Its own sidelobes are no earlier path, so take the strongest one out before looking.
    rest = power(beams.conj() @ (taps - np.outer(beams[angle], beams[angle].conj() @ taps)))
    other, other_tap = np.unravel_index(rest.argmax(), rest.shape)
    earlier = _TAPS_CELLS[tap] - _TAPS_CELLS[other_tap] > _EARLIER_CELLS
    if earlier and rest[other, other_tap] > _WEAKEST_LOS * heights[angle, tap]:
        angle = other
    direct = channel * equaliser(beams[angle].conj() @ channel) @ los_weights(axes)
    return peak_sine(axes, power(beams.conj() @ direct))


def chain_phase_is_open(frames: Frames) -> bool:
    """Some radios give their two chains a new phase whenever they are opened."""
    return (frames.chain_error_deg or 0.0) > _KNOWN_CHAIN_DEG


def with_chain_turn(
    axes: Axes, heights: Real, cross: Complex, stated_sine: float | None
) -> tuple[float, complex]:
    """The LoS's sine, and the turn of the second chain with which both chains agree on it.

    ``heights`` and ``cross`` run over ``axes.sines``: the fit with the best turn at each, and the
    first chain's match times the second one's conjugate. A stated direction is more exact than
    one chain alone can measure, so it is taken if the frames bear it out.
    """
    sine = peak_sine(axes, heights)
    if (
        stated_sine is not None
        and np.interp(stated_sine, axes.sines, heights) > 0.9 * heights.max()
    ):
        sine = stated_sine
    return sine, complex(phasors(np.angle(np.interp(sine, axes.sines, cross))))


def equaliser(common: Complex, caution: float = _DEEPEST_FADE) -> Complex:
    """The inverse of the response ``(K,)`` that all paths share: the radios' filters and cables.

    It is Wiener's, for noise with the share ``caution`` of the mean power.
    """
    heights = power(common)
    floor = caution * heights.mean() + 1e-20
    return np.asarray(common.conj() * (1 + caution) / (heights + floor))
