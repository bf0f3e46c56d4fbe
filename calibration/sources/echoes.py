"""Telling the direct path from the room's echoes by their delays.

Row ``i`` of the data is one chain's channel in one dwell, over the bands ``f``::

    H[i, f] = Σ_l A[i, l] exp(-j 2π f (τ_l + t_i)) + noise

The echoes' delays ``τ`` are common to all rows, and the direct path has ``τ_0 = 0``. The shift
``t_i`` is the dwell's unknown timing, plus the chains' delay on the tested row. Every amplitude is
free, so echoes may move. Time is in units of one over the bandwidth throughout.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from isac.calibration.acceptance import FAINTEST_ECHO_DB
from isac.calibration.sources.readings import Real
from isac.drivers.interface.array import Complex

CLOSEST = 0.3
"""The least distance between two delays. Any closer, and separating them costs too much noise."""

_STEP = 1 / 8
_ITERATIONS = 12
_SETTLED = 1e-3


@dataclass(frozen=True, eq=False)
class Bands:
    """The ``K`` bands that a waveform fills.

    Attributes:
        frequency: of each, from the carrier, as a share of the bandwidth.
        weight: the root of its share of the energy. It makes the channel's noise white.
    """

    frequency: Real
    weight: Real

    def paths(self, delay: Real) -> Complex:
        """The weighted channel of a unit path at each delay, ``(..., K)``."""
        return np.asarray(self.weight * self.ramp(delay))

    def ramp(self, delay: Real) -> Complex:
        return np.asarray(np.exp(-2j * np.pi * delay[..., None] * self.frequency))

    @cached_property
    def grid(self) -> tuple[Real, Complex]:
        """The delays at which echoes are sought, short of the first alias, and their paths."""
        alias = 1 / np.median(np.diff(self.frequency))
        delay = np.arange(-0.3 * alias, 0.65 * alias, 2 * _STEP)
        return delay, self.paths(delay)


@dataclass(frozen=True, eq=False)
class Separation:
    """A fit of the model.

    Attributes:
        channel: ``(D, 2, K)``, weighted: the reference, then the tested chain.
        sign: ``(D,)``, +1 where chain 1 is the tested one and -1 where chain 0 is.
        timing: ``(D,)``.
        delay: ``(L,)``, the direct path's first.
    """

    bands: Bands
    channel: Complex
    sign: Real
    timing: Real
    chain_delay: float
    delay: Real

    @cached_property
    def aligned(self) -> Complex:
        shift = np.column_stack([self.timing, self.timing + self.sign * self.chain_delay])
        return self.channel * self.bands.ramp(-shift)

    @cached_property
    def basis(self) -> Complex:
        return self.bands.paths(self.delay)

    @cached_property
    def inverse(self) -> Complex:
        return np.linalg.pinv(self.basis)

    @cached_property
    def amplitude(self) -> Complex:
        """Each path's gain in each dwell and chain, ``(D, 2, L)``."""
        return self.aligned @ self.inverse

    @cached_property
    def residual(self) -> Complex:
        return self.aligned - self.amplitude @ self.basis

    @cached_property
    def ratio(self) -> Complex:
        """The direct path on the tested chain, over that on the reference, ``(D,)``."""
        reference, tested = self.amplitude[..., 0].T
        return np.asarray(tested / np.where(reference == 0, np.inf, reference))

    def foreign(self, rows: Complex) -> Complex:
        """Of ``(D, 2, ...)`` rows, the part that does not reach the chains as the direct path does.

        Only this can harm a ratio. The source's phase noise and filter ripple drop out of it.
        """
        return np.asarray(rows[:, 1] - self.ratio[:, None] * rows[:, 0])

    @property
    def direct_variance(self) -> Real:
        """The variance of ``ratio`` in each dwell, times the reference's power."""
        freedom = len(self.bands.frequency) - len(self.delay)
        noise = np.sum(np.abs(self.foreign(self.residual)) ** 2, axis=-1) / freedom
        return np.asarray(noise * np.sum(np.abs(self.inverse[:, 0]) ** 2))

    def chain_delay_std(self) -> float:
        normal, _ = self._normal_equations(free_chain=True)
        noise = np.mean(np.abs(self.residual) ** 2)
        return float(np.sqrt(noise / 2 * np.linalg.inv(normal)[0, 0]))

    def refined(self, free_chain: bool) -> Self:
        """Gauss-Newton on all delays, with the amplitudes projected out."""
        fit = self
        for _ in range(_ITERATIONS):
            step = np.linalg.solve(*fit._normal_equations(free_chain)).clip(-CLOSEST, CLOSEST)
            echoes, timing = np.split(step[1:], [len(fit.delay) - 1])
            delay = _kept_apart(fit.delay + np.append(0.0, echoes))
            moved = np.abs([step[0], *(delay - fit.delay), timing.mean()]).max()
            chain_delay = fit.chain_delay + step[0]
            fit = replace(fit, timing=fit.timing + timing, chain_delay=chain_delay, delay=delay)
            if moved < _SETTLED:
                break
        return fit

    def next_echo(self) -> float | None:
        """The delay that explains most of the residual, if that is more than noise would."""
        delay, paths = self.bands.grid
        clear = np.abs(delay[:, None] - self.delay).min(axis=1) >= CLOSEST
        rows = self.foreign(self.residual)
        fresh = self._unexplained(paths[clear])
        energy = np.sum((fresh.conj() @ (rows.T @ rows.conj())) * fresh, axis=1).real
        power = energy / np.sum(np.abs(fresh) ** 2, axis=1)
        noise = np.median(power) * (1 + 6 / np.sqrt(len(rows)) + 10 / len(rows))
        direct = np.sum(np.abs(self.amplitude[:, 1, 0]) ** 2)
        found = power.max() > max(noise, 10 ** (FAINTEST_ECHO_DB / 10) * direct)
        return float(delay[clear][power.argmax()]) if found else None

    def _unexplained(self, rows: Complex) -> Complex:
        return rows - rows @ self.inverse @ self.basis

    def _normal_equations(self, free_chain: bool) -> tuple[Real, Real]:
        """For the chains' delay, then each echo's delay, then each dwell's timing."""
        dwells, _, paths = self.amplitude.shape
        slope = self._unexplained(-2j * np.pi * self.bands.frequency * self.basis)
        products = self.amplitude.conj()[..., None] * self.amplitude[..., None, :]
        curvature = (products * (slope.conj() @ slope.T)).real
        pull = (self.amplitude.conj() * (self.residual @ slope.conj().T)).real

        # How each unknown moves each path of each row.
        moves = np.zeros((dwells, 2, paths, paths + dwells))
        moves[:, 1, :, 0] = self.sign[:, None] * free_chain
        moves[:, :, 1:, 1:paths] = np.eye(paths - 1)
        moves[..., paths:] = np.eye(dwells)[:, None, None, :]
        flat = moves.reshape(-1, paths + dwells)
        normal = flat.T @ (curvature @ moves).reshape(flat.shape)
        ridge = 1e-9 * np.trace(normal) / len(normal) + np.finfo(float).tiny
        return normal + ridge * np.eye(len(normal)), flat.T @ pull.ravel()


def separate(
    bands: Bands, channel: Complex, sign: Real, chain_delay: float | None, most_echoes: int
) -> Separation:
    """Add echoes, strongest first, until only noise is left.

    The direct path must be the reference's strongest, and lie within a unit of delay 0.
    """
    near = np.arange(-1, 1 + _STEP, _STEP)
    timing = near[np.abs(channel[:, 0] @ bands.paths(near).conj().T).argmax(axis=1)]
    free_chain = chain_delay is None
    if chain_delay is None:
        chain_delay = _rough_chain_delay(bands, channel[:, 1] * bands.ramp(-timing), sign)
    fit = Separation(bands, channel, sign, timing, chain_delay, np.zeros(1)).refined(free_chain)
    for _ in range(min(most_echoes, len(bands.frequency) // 4)):
        if (echo := fit.next_echo()) is None:
            break
        fit = replace(fit, delay=np.append(fit.delay, echo)).refined(free_chain)
    return fit


def _rough_chain_delay(bands: Bands, tested: Complex, sign: Real) -> float:
    """An echo is late on both chains, and their own delay changes sign when they swap roles."""
    reach = len(bands.frequency) / 4
    delay = np.arange(-reach, reach + _STEP, _STEP)
    late, early = (
        np.sum(np.abs(tested[sign == side] @ bands.paths(side * delay).conj().T) ** 2, axis=0)
        for side in (1, -1)
    )
    return float(delay[np.argmax(late * early)])


def _kept_apart(delay: Real) -> Real:
    """Push the echoes away from the direct path until no two are closer than ``CLOSEST``."""
    delay = delay.copy()
    edge = {1: 0.0, -1: 0.0}
    for index in 1 + np.argsort(np.abs(delay[1:])):
        side = 1 if delay[index] >= 0 else -1
        edge[side] = max(abs(delay[index]), edge[side] + CLOSEST)
        delay[index] = side * edge[side]
    return delay
