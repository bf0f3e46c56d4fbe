"""One set of paths fitted to all stages at once, by damped Gauss-Newton steps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.estimator.base import Integer, Mask, Real
from isac.testbed.estimator.joint.axes import DELAY, DOPPLER
from isac.testbed.estimator.joint.stage import Layout, Stage, energy

_DAMPINGS = (0.0, 1e-4, 1e-3, 1e-2, 1e-1, 1.0, 10.0)
_GAIN_PRECISION = 1.0  # A path is not expected to be far stronger than the anchor.
_REACH = 0.5  # Of a resolution cell: a longer step leaves the peak that it was aimed at.


@dataclass(frozen=True, eq=False)
class Model:
    """Stages that share their paths' positions. Each has its own gains and clock terms.

    The unknowns are ``L`` sines, Dopplers and delays, then the rest of each stage's in turn.
    """

    stages: tuple[Stage, ...]

    def __len__(self) -> int:
        return len(self.position)

    @property
    def position(self) -> Real:
        return self.stages[0].position

    @property
    def layout(self) -> Layout:
        return self.stages[0].layout

    @cached_property
    def cell(self) -> Real:
        """The resolution in sine, Doppler and delay."""
        doppler_hz = min(stage.layout.time.cell for stage in self.stages)
        return np.array([self.layout.aperture.cell, doppler_hz, self.layout.band.cell])

    @cached_property
    def periods(self) -> tuple[float | None, float | None, float | None]:
        """Where sine, Doppler and delay alias."""
        doppler_hz = max(stage.layout.time.period or 0.0 for stage in self.stages)
        return self.layout.aperture.period, doppler_hz or None, self.layout.band.period

    @cached_property
    def cost(self) -> float:
        return sum(stage.cost + _GAIN_PRECISION * energy(stage.gain) for stage in self.stages)

    @cached_property
    def unknowns(self) -> list[Integer]:
        """Where each stage's unknowns stand among the model's."""
        shared, start, found = np.arange(3 * len(self)), 3 * len(self), []
        for stage in self.stages:
            count = len(stage.normal.gradient) - len(shared)
            found.append(np.r_[shared, start : start + count])
            start += count
        return found

    def gain_unknowns(self, stage: int) -> Integer:
        """``(2, L)``: the real and imaginary parts of a stage's gains."""
        return self.unknowns[stage][3 * len(self) : 5 * len(self)].reshape(2, -1)

    @cached_property
    def covariance(self) -> Real:
        """Of all the unknowns: the inverse of the Fisher matrix, and zero for the fixed ones."""
        hessian, _, free = self._equations
        scale = np.outer(*2 * [np.diag(hessian)[free] ** -0.5])
        covariance = np.zeros_like(hessian)
        steadied = hessian[np.ix_(free, free)] * scale + 1e-12 * np.eye(free.sum())
        covariance[np.ix_(free, free)] = np.linalg.inv(steadied) * scale / 2
        return covariance

    @cached_property
    def magnitude_variance(self) -> Real:
        """``(stages, L)``: the variance of each gain's magnitude."""
        found = []
        for number, stage in enumerate(self.stages):
            index, angle = self.gain_unknowns(number), np.angle(stage.gain)
            along = np.array([np.cos(angle), np.sin(angle)])
            blocks = self.covariance[index[:, None], index[None]]
            found.append(np.einsum("il,ijl,jl->l", along, blocks, along))
        return np.asarray(np.maximum(found, 1e-100))

    def kept(self, paths: Integer) -> Self:
        return type(self)(tuple(stage.kept(paths) for stage in self.stages))

    def without(self, path: int) -> Self:
        return self.kept(np.delete(np.arange(len(self)), path))

    def retuned(self) -> "Model":
        return self._retuned or self

    @cached_property
    def _retuned(self) -> "Model | None":
        stages = tuple(stage.retuned() for stage in self.stages)
        return None if stages == self.stages else Model(stages)

    def fitted(self, steps: int, tolerance: float) -> Self:
        """Step until the cost would fall by less than ``tolerance``, at most ``steps`` times."""
        model, lightest = self, 0
        for _ in range(steps):
            for level in range(lightest, len(_DAMPINGS)):
                step, fall = model._step(_DAMPINGS[level])
                if fall < tolerance:
                    return model
                trial = model._stepped(step, _DAMPINGS[level])
                if trial.cost < model.cost:
                    break
            else:
                return model
            if model.cost - trial.cost < tolerance:
                return trial
            model, lightest = trial, max(level - 1, 0)
        return model

    @cached_property
    def _equations(self) -> tuple[Real, Real, Mask]:
        paths, size = len(self), self.unknowns[-1][-1] + 1
        hessian, gradient, free = np.zeros((size, size)), np.zeros(size), np.ones(size, dtype=bool)
        for number, (stage, index) in enumerate(zip(self.stages, self.unknowns, strict=True)):
            hessian[np.ix_(index, index)] += stage.normal.hessian
            gradient[index] += stage.normal.gradient
            gains = self.gain_unknowns(number)
            hessian[gains, gains] += _GAIN_PRECISION
            gradient[gains] -= _GAIN_PRECISION * np.array([stage.gain.real, stage.gain.imag])
            free[gains[:, 0]] = False
        # A position that the frames leave open stays within about a cell of where it is.
        places = np.arange(3 * paths)
        hessian[places, places] += np.repeat(0.1 / self.cell**2, paths)
        free[places] = np.repeat(np.isfinite(self.cell), paths)
        free[[DOPPLER * paths, DELAY * paths]] = False
        return hessian, gradient, free & (np.diag(hessian) > 0)

    def _step(self, damping: float) -> tuple[Real, float]:
        """The step, and the fall in cost that it promises."""
        hessian, gradient, free = self._equations
        scale = np.diag(hessian)[free] ** -0.5
        scaled = hessian[free][:, free] * np.outer(scale, scale)
        step = np.zeros(len(free))
        steadied = scaled + (damping + 1e-12) * np.eye(len(scale))
        step[free] = np.linalg.solve(steadied, gradient[free] * scale) * scale
        own_fall = sum(stage.normal.own_fall for stage in self.stages) / (1 + damping)
        return step, float(step @ gradient) + own_fall

    def _stepped(self, step: Real, damping: float) -> Self:
        cells = abs(step[: 3 * len(self)]).reshape(3, -1).max(axis=1) / self.cell
        share = _REACH / max(cells.max(), _REACH)
        stages = []
        for stage, index in zip(self.stages, self.unknowns, strict=True):
            own = stage.normal.base / (1 + damping) - stage.normal.coupling @ step[index]
            stages.append(stage.stepped(share * step[index], share * own))
        return type(self)(tuple(stages))
