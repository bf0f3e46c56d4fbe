"""One set of paths in all the stages at once: its cost, normal equations and covariance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Integer, Mask, Real, energy, power
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.parameters import DOPPLER, Paths
from isac.testbed.estimator.model.stage import StageModel

STATIC_CELLS = 0.18  # With a smaller Doppler, the frames' mean holds 90 % of a path's energy.
_SLOWEST = 0.03  # In cells. With this much, a path that has a phase in each burst is a mover.
_PLACE_PRECISION = 0.1  # Per cell²: what the frames leave open stays within a few cells.


@dataclass(frozen=True, eq=False)
class Model:
    """Stages that share their paths' positions. Each has its own gains and clock terms.

    The unknowns are the positions' and then the rest of each stage's in turn.
    """

    stages: tuple[StageModel, ...]

    def __len__(self) -> int:
        return len(self.position)

    @property
    def paths(self) -> Paths:
        """As the first stage sees them."""
        return self.stages[0].paths

    @property
    def position(self) -> Real:
        return self.paths.position

    @property
    def has_s_frames(self) -> bool:
        return not self.stages[0].is_ratio

    @property
    def geometry(self) -> Geometry:
        return self.stages[0].geometry

    @property
    def is_static(self) -> bool:
        """Whether the frames are of one instant, as their mean is."""
        return self.stages[-1].geometry.time.period is None

    @property
    def has_background(self) -> bool:
        return any(stage.has_background for stage in self.stages)

    @property
    def explained(self) -> bool:
        return all(stage.explained for stage in self.stages)

    @cached_property
    def cell(self) -> Real:
        """The resolution of each ``Parameter``; infinite where the frames tell nothing of it."""
        times = [stage.geometry.time for stage in self.stages]
        doppler_hz, rate_hz_s = min(t.cell for t in times), min(t.rate_cell for t in times)
        geometry = self.geometry
        return np.array([geometry.aperture.cell, doppler_hz, geometry.band.cell, rate_hz_s])

    @cached_property
    def periods(self) -> tuple[float | None, ...]:
        """Where each ``Parameter`` aliases."""
        doppler_hz = max(stage.geometry.time.period or 0.0 for stage in self.stages)
        return self.geometry.aperture.period, doppler_hz or None, self.geometry.band.period, None

    def offsets(self, position: Real) -> Real:
        """Each of ``n`` positions less each of the paths', wrapped: ``(n, L, len(Parameter))``."""
        apart = position[:, None] - self.position
        period = np.array([each or 0.0 for each in self.periods])
        return np.asarray(apart - period * np.round(apart / np.where(period, period, np.inf)))

    @cached_property
    def apart(self) -> Real:
        """The ``offsets`` of the paths from one another."""
        return self.offsets(self.position)

    @cached_property
    def cells_apart(self) -> Real:
        """Their magnitudes, in resolution cells."""
        return np.asarray(abs(self.apart) / self.cell)

    @cached_property
    def cost(self) -> float:
        """With a prior: a path is not expected to be far stronger than the anchor."""
        return sum(s.cost + (1 + s.clutter) * energy(s.paths.gain) for s in self.stages)

    @cached_property
    def unknowns(self) -> list[Integer]:
        """Where each stage's unknowns stand among the model's."""
        shared = np.arange(len(self.paths.unknowns[0]))
        start, found = len(shared), []
        for stage in self.stages:
            count = len(stage.normal.gradient) - len(shared)
            found.append(np.concatenate([shared, start + np.arange(count)]))
            start += count
        return found

    @cached_property
    def equations(self) -> tuple[Real, Real, Mask]:
        """The Fisher matrix over two, the gradient, and which unknowns are free to move."""
        size = self.unknowns[-1][-1] + 1
        hessian, gradient, free = np.zeros((size, size)), np.zeros(size), np.ones(size, dtype=bool)
        for number, (stage, index) in enumerate(zip(self.stages, self.unknowns, strict=True)):
            block = np.ix_(index, index) if number else np.s_[: len(index), : len(index)]
            hessian[block] += stage.normal.hessian
            gradient[index] += stage.normal.gradient
            gains, gain = self._gain_unknowns(number), stage.paths.gain
            hessian[gains, gains] += 1 + stage.clutter
            gradient[gains] -= (1 + stage.clutter) * np.array([gain.real, gain.imag])
            free[gains[:, 0]] = False
        cell = self.cell[self.paths.unknowns[0]]
        places = np.arange(len(cell))
        hessian[places, places] += _PLACE_PRECISION / cell**2
        free[places] = np.isfinite(cell)
        return hessian, gradient, free & (np.diag(hessian) > 0)

    @cached_property
    def moving(self) -> Mask:
        """The paths that the frames' mean does not hold, or that turn from burst to burst.

        The mean also holds a mover that turns by whole cycles between one beam's frames.
        """
        share = np.min([stage.static_share for stage in self.stages], axis=0)
        slowest = np.where(self.stages[-1].paths.free_phase, _SLOWEST, STATIC_CELLS)
        strobed = abs(self.offsets(self.position[:1])[0, :, DOPPLER]) > self.cell[DOPPLER]
        return np.asarray((share < np.sinc(slowest) ** 2) | strobed)

    @cached_property
    def held(self) -> Mask:
        """The unknowns that belong to the fit of the mean alone, while there is a background."""
        held = np.zeros(self.unknowns[-1][-1] + 1, dtype=bool)
        if self.stages[0].has_background:
            parameter, path = self.paths.unknowns
            # In dwells, a static path that took a Doppler would hide a slow mover.
            may_turn = self.paths.free_phase[path] | (len(self.geometry.time.starts) == 1)
            held[: len(path)] = ~self.moving[path] & ~(may_turn & (parameter == DOPPLER))
            held[self._gain_unknowns(0)] = ~self.moving
        return held

    @cached_property
    def covariance(self) -> Real:
        """Of all the unknowns: the inverse of the Fisher matrix, and zero for the fixed ones."""
        hessian, _, free = self.equations
        scale = np.outer(*2 * [np.diag(hessian)[free] ** -0.5])
        covariance = np.zeros_like(hessian)
        regularised = hessian[np.ix_(free, free)] * scale + 1e-12 * np.eye(free.sum())
        covariance[np.ix_(free, free)] = np.linalg.inv(regularised) * scale / 2
        return covariance

    def std(self, reference: int | None = None) -> Real:
        """The standard deviations of ``position``, or of each path's less the reference's."""
        parameter, path = self.paths.unknowns
        index = np.full(self.position.shape, -1)
        index[path, parameter] = np.arange(len(path))
        padded = np.zeros((len(path) + 1, len(path) + 1))  # What is not fitted has no variance.
        padded[:-1, :-1] = self.covariance[: len(path), : len(path)]
        variance = padded[index, index]
        if reference is not None:
            variance = variance + variance[reference] - 2 * padded[index, index[reference]]
        return np.asarray(np.sqrt(np.maximum(variance, 0)))

    @cached_property
    def magnitude_variance(self) -> Real:
        """The variance of each gain's magnitude, ``(stages, L)``."""
        found = []
        for number, stage in enumerate(self.stages):
            index, angle = self._gain_unknowns(number), np.angle(stage.paths.gain)
            along = np.array([np.cos(angle), np.sin(angle)])
            blocks = self.covariance[index[:, None], index[None]]
            found.append(np.einsum("il,ijl,jl->l", along, blocks, along))
        return np.asarray(np.maximum(found, 1e-100))

    @cached_property
    def significance(self) -> Real:
        """Each gain's square over twice its variance: low if a neighbour could stand in."""
        gains = np.array([stage.paths.gain for stage in self.stages])
        return np.asarray((power(gains) / (2 * self.magnitude_variance)).sum(axis=0))

    @cached_property
    def power(self) -> Real:
        """Relative to the anchor: the stages' magnitudes, each weighted by its precision."""
        sizes = [abs(stage.paths.gain) for stage in self.stages]
        weights = 1 / self.magnitude_variance if len(sizes) > 1 else None
        size = np.average(sizes, axis=0, weights=weights)
        return np.asarray(np.maximum(size**2, 1e-30))

    def each(self, change: Callable[[StageModel], StageModel]) -> Self:
        """With every stage changed; the same object, with all it has cached, if none is."""
        stages = tuple(map(change, self.stages))
        return self if stages == self.stages else type(self)(stages)

    def kept(self, paths: Integer | Mask) -> Self:
        return self.each(lambda stage: stage.with_paths(stage.paths.kept(paths)))

    def without(self, paths: Integer | int) -> Self:
        return self.kept(np.delete(np.arange(len(self)), paths))

    def reweighted(self) -> "Model":
        return self._reweighted or self

    @cached_property
    def _reweighted(self) -> "Model | None":
        """None stands for the model itself: a cycle would keep its arrays from being freed."""
        reweighted = self.each(lambda stage: stage.reweighted())
        return None if reweighted is self else reweighted

    def _gain_unknowns(self, stage: int) -> Integer:
        """The real and imaginary parts of a stage's gains, ``(2, L)``."""
        first = len(self.paths.unknowns[0])
        return self.unknowns[stage][first : first + 2 * len(self)].reshape(2, -1)
