"""Measuring each phase state of each element, one element at a time.

A state multiplies whatever its element hears, so a room's static echoes do no harm here.
"""

import numpy as np

from isac.calibration import acceptance
from isac.calibration.measure import codes
from isac.calibration.measure.meter import Meter
from isac.calibration.record.fields import DB_PER_NEPER, PhaseStates
from isac.calibration.solve.solver import Solution
from isac.calibration.sources.readings import Index, Mask
from isac.drivers.interface.array import OFF, Codes, Complex

MOST_STATES = 1 << 13
"""Of all elements and chains together. Each takes a dwell: about 100 s in all on a Phaser."""

_PROBED_STATES, _PROBE_REPEATS = 8, 3
_LEAK_DWELLS = 4


def has_rough_states(meter: Meter, solution: Solution) -> float | None:
    """The variance of one reading of a state, if the states differ by far more than that.

    A person who moves also leaves a misfit, but not one that repeats with the state.
    """
    if solution.residual**2 - solution.noise_residual**2 < acceptance.ROUGH_STATES**2:
        return None
    meter.sampler.progress("Trying a few phase states")
    steps = meter.spec.phase_steps
    states = np.unique(np.arange(_PROBED_STATES) * (steps // _PROBED_STATES + 1) % steps)
    strength = np.abs(solution.seen)
    weakest = np.where(solution.live, strength, np.inf).argmin(axis=1)
    errors = _errors(meter, weakest, np.tile(states, _PROBE_REPEATS))
    repeats = errors.reshape(2, _PROBE_REPEATS, len(states))
    noise = float(repeats.var(axis=1, ddof=1).mean())
    between = repeats.mean(axis=1).var(axis=1, ddof=1).mean()
    return noise if between > acceptance.STATES_OVER_NOISE * noise else None


def measure_phase_states(meter: Meter, live: Mask, noise: float) -> tuple[PhaseStates, ...]:
    """Every state of every live element, against that element's mean."""
    rows, elements = [], [np.flatnonzero(chain) for chain in live]
    count = max(map(len, elements))
    for number in range(count):
        meter.sampler.progress(f"Measuring the phase states ({number + 1} of {count})")
        chosen = np.array([chain[min(number, len(chain) - 1)] for chain in elements])
        for chain, errors in enumerate(_errors(meter, chosen, np.arange(meter.spec.phase_steps))):
            if number < len(elements[chain]):
                rows.append(_row(chain, int(chosen[chain]), errors, noise))
    return tuple(sorted(rows, key=lambda row: (row.chain, row.element)))


def _errors(meter: Meter, elements: Index, states: Index) -> Complex:
    """The logarithm of each state's error, ``(2, S)``, on one element of each chain."""
    spec = meter.spec
    gain = np.full((len(states) + _LEAK_DWELLS, 2, spec.elements), OFF)
    phase = np.zeros_like(gain)
    gain[: len(states), [0, 1], elements] = codes.top_gain(spec)
    phase[: len(states), [0, 1], elements] = states[:, None]
    ratio = meter.read_many(codes.against(meter.reference, Codes(phase, gain))).ratio.reshape(2, -1)
    # The last dwells have every element off, and show what leaks through those that are off.
    heard = ratio[:, : len(states)] - ratio[:, len(states) :].mean(axis=1, keepdims=True)
    errors = heard * np.exp(-2j * np.pi * states / spec.phase_steps)
    logs = np.log(errors / errors.mean(axis=1, keepdims=True))
    return np.asarray(logs - logs.mean(axis=1, keepdims=True))


def _row(chain: int, index: int, errors: Complex, noise: float) -> PhaseStates:
    # Shrinking by noise's share gives the least mean square error.
    errors = errors * max(1 - noise / errors.var(), 0)
    return PhaseStates(
        chain=chain,
        element=index + 1,
        gain_db=np.round(errors.real * DB_PER_NEPER, 3).tolist(),
        phase_deg=np.round(np.degrees(errors.imag), 2).tolist(),
    )
