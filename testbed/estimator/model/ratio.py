"""C-frames reduced to 2 × 2 scatter matrices, and how those lie to a modelled channel."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from isac.testbed.dsp.base import Complex, Integer, Real, power
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.stage import QUIETEST

_LEAST_CLEAN = 0.05  # Below this share of signal the reference is noise, whatever it measures.


@dataclass(frozen=True, eq=False)
class CFrames:
    """Whitened C-frames: ``scatter`` is ``(R00, R11, R01)`` over ``symbols``, each ``(F, K)``."""

    geometry: Geometry
    scatter: Complex
    symbols: int

    @cached_property
    def total(self) -> float:
        return float(self.scatter[:2].real.sum())

    @cached_property
    def firsts(self) -> Integer:
        """The first frame of each of the geometry's groups."""
        return np.unique(self.geometry.groups, return_index=True)[1]

    @cached_property
    def group_sizes(self) -> Integer:
        return np.bincount(self.geometry.groups)

    @cached_property
    def frames_alike(self) -> Real:
        """For each group, how many frames of any burst have its beams."""
        labels = self.geometry.labels
        return np.asarray(np.bincount(labels)[labels[self.firsts]], dtype=float)

    def add_by_group(
        self, values: Complex, part: slice = slice(None), total: Complex | float = 0.0
    ) -> Complex:
        """``total`` plus the sum over each group of ``values``, which are the frames ``part``."""
        members = self._members if len(values) == self.scatter.shape[1] else self._members[:, part]
        summed = members @ values.reshape(len(values), -1)
        return np.asarray(total + summed.reshape(-1, *values.shape[1:]))

    @cached_property
    def _members(self) -> "sparse.csc_array[np.complex128]":
        groups = self.geometry.groups
        return sparse.csc_array((np.ones(len(groups), complex), (groups, np.arange(len(groups)))))


@dataclass(frozen=True, eq=False)
class Ratio:
    """The frames' energy along a ``channel`` ``(F, 2, K)`` and across it."""

    data: CFrames
    channel: Complex
    noise: float

    @cached_property
    def norm2(self) -> Real:
        both = power(self.channel)
        return np.asarray(np.maximum(both[:, 0] + both[:, 1], 1e-30))

    @cached_property
    def along(self) -> Real:
        (h0, h1), (p0, p1) = self.channel.swapaxes(0, 1), self._scatter_times_channel
        return np.asarray(np.maximum((h0.conj() * p0 + h1.conj() * p1).real / self.norm2, 0))

    @cached_property
    def across(self) -> float:
        return max(self.data.total - float(self.along.sum()), QUIETEST * self.data.total)

    @cached_property
    def clean(self) -> float:
        """The share of the energy along the channel that is signal. The rest is noise."""
        return max(1 - self.across / max(float(self.along.sum()), 1e-300), _LEAST_CLEAN)

    @cached_property
    def weight(self) -> Real:
        """The precision with which each frame and subcarrier gives the channel's direction."""
        return self.along * (self.clean / self.noise)

    @cached_property
    def error(self) -> Complex:
        """How far each direction is from the channel's, in standard deviations: ``(F, K)``."""
        (h0, h1), (p0, p1) = self.channel.swapaxes(0, 1), self._scatter_times_channel
        scale = np.maximum(self.norm2 * self.noise * np.sqrt(self.weight), 1e-300)
        return np.asarray((h0 * p1 - h1 * p0) * (1 / scale))

    @cached_property
    def sensitivity(self) -> Complex:
        """How much of ``error`` a change in each chain's channel explains: ``(F, 2, K)``."""
        sensitivity = self.channel[:, ::-1] * (np.sqrt(self.weight) / self.norm2)[:, None]
        sensitivity[:, 0] *= -1
        return np.asarray(sensitivity)

    def turn(self, change: Complex) -> Complex:
        """How much of ``error`` this change of the channel explains."""
        sensitivity = self.sensitivity
        return np.asarray(sensitivity[:, 0] * change[:, 0] + sensitivity[:, 1] * change[:, 1])

    @cached_property
    def _scatter_times_channel(self) -> tuple[Complex, Complex]:
        (r00, r11, r01), (h0, h1) = self.data.scatter, self.channel.swapaxes(0, 1)
        return r00 * h0 + r01 * h1, r01.conj() * h0 + r11 * h1
