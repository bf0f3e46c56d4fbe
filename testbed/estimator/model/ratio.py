"""C-frames reduced to one vector for each subcarrier, and how those lie to a modelled channel."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Real, power
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.stage import QUIETEST
from isac.testbed.frontend.products import DEEPEST_FADE

_LEAST_CLEAN = 0.05  # Below this share of signal the reference is noise, whatever it measures.
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class CFrames:
    """Whitened C-frames. The scatter matrix of a frame's ``symbols`` is ``y y^H + λ I``.

    Attributes:
        principal: ``y``, shaped ``(2, F, K)``.
        larger: the matrices' larger eigenvalues, ``(F, K)``.
        rest: the sum of all ``λ``, which no channel can explain.
    """

    geometry: Geometry
    principal: Complex
    larger: Real
    rest: float
    symbols: int

    @classmethod
    def of(cls, geometry: Geometry, scatter: Complex, symbols: int) -> Self:
        """From ``(R00, R11, R01)``. A mean over time is small and crowded with paths, so it keeps
        double precision."""
        r00, r11, r01 = scatter[0].real, scatter[1].real, scatter[2]
        middle, half, size = (r00 + r11) / 2, (r00 - r11) / 2, abs(r01)
        root = np.sqrt(half**2 + size**2)
        phase = np.divide(r01.conj(), size, out=np.ones_like(r01), where=size > _TINY)
        sizes = np.sqrt(np.maximum([root + half, root - half], 0))
        kind = np.complex64 if geometry.time.period else np.complex128
        principal: Complex = np.array([sizes[0], sizes[1] * phase]).astype(kind)
        larger = (middle + root).astype(principal.real.dtype)
        return cls(geometry, principal, larger, max(float(np.sum(middle - root)), 0.0), symbols)

    @cached_property
    def total(self) -> float:
        return float(self.larger.sum(dtype=float)) + self.rest

    @cached_property
    def frames_alike(self) -> Real:
        """For each group, how many frames of any burst have its beams."""
        labels = self.geometry.labels
        return np.asarray(np.bincount(labels)[labels[self.geometry.firsts]], dtype=float)

    def mean(self) -> Self:
        """The static channel of each pair of beams, before any mover is known.

        A mover that both chains hear biases the mean of their product, but not that of the weaker
        over the stronger.
        """
        labels = self.geometry.labels
        members = np.equal.outer(np.arange(labels.max() + 1), labels).astype(np.float32)
        heights = members @ power(self.principal)
        swap = heights[1].sum(axis=1, keepdims=True) > heights[0].sum(axis=1, keepdims=True)
        strong, weak = np.where(swap[labels], self.principal[::-1], self.principal)
        held = (
            power(strong)
            + DEEPEST_FADE * (heights.max(axis=0) / members.sum(axis=1)[:, None])[labels]
        )
        ratio = members @ (weak * strong.conj() / (held + _TINY))
        ratio /= members @ (power(strong) / (held + _TINY)) + _TINY
        h = np.array([np.ones_like(ratio), ratio]) * np.sqrt(
            heights.sum(axis=0) / (1 + power(ratio))
        )
        return self.at_rest(np.where(swap, h[::-1], h), np.arange(len(ratio)))

    def at_rest(self, vectors: Complex, labels: Integer) -> Self:
        """One frame for each pair of beams, from ``vectors`` ``(2, n, K)`` with these labels."""
        y0, y1 = vectors.astype(complex)
        scatter = np.zeros((labels.max() + 1, 3, y0.shape[1]), complex)
        np.add.at(scatter, labels, np.stack([power(y0), power(y1), y0 * y1.conj()], axis=1))
        mean = self.of(self.geometry.at_rest, scatter.swapaxes(0, 1), 1)
        return replace(mean, larger=power(mean.principal).sum(axis=0), rest=0.0)


@dataclass(frozen=True, eq=False)
class Ratio:
    """The frames' energy along a ``channel`` ``(2, F, K)`` and across it, for a noise of one."""

    data: CFrames
    channel: Complex

    @cached_property
    def norm2(self) -> Real:
        both = power(self.channel)
        return np.asarray(both[0] + both[1] + 1e-20)

    @cached_property
    def along(self) -> Real:
        return np.asarray(np.maximum(self.data.larger - self._each_across, 1e-6 * self.data.larger))

    @cached_property
    def across(self) -> float:
        left = self.data.rest + float(self._each_across.sum(dtype=float))
        return max(left, QUIETEST * self.data.total)

    @cached_property
    def clean(self) -> float:
        """The share of the energy along the channel that is signal. The rest is noise."""
        return max(1 - self.across / max(self.data.total - self.across, _TINY), _LEAST_CLEAN)

    @cached_property
    def error(self) -> Complex:
        """How far each direction is from the channel's, in standard deviations: ``(F, K)``."""
        both = self.channel * self.data.principal.conj()
        scale = 1 / np.maximum(self.norm2 * self._root_weight, _TINY)
        return np.asarray(self._crossed * (both[0] + both[1]) * scale)

    @cached_property
    def sensitivity(self) -> Complex:
        """How much of ``error`` a change in each chain's channel explains: ``(2, F, K)``."""
        sensitivity = self.channel[::-1] * (self._root_weight / self.norm2)
        sensitivity[0] *= -1
        return np.asarray(sensitivity)

    def turn(self, change: Complex) -> Complex:
        """How much of ``error`` this change of the channel explains."""
        both = self.sensitivity * change
        return np.asarray(both[0] + both[1])

    @cached_property
    def _crossed(self) -> Complex:
        (h0, h1), (y0, y1) = self.channel, self.data.principal
        return np.asarray(h0 * y1 - h1 * y0)

    @cached_property
    def _each_across(self) -> Real:
        return power(self._crossed) / self.norm2

    @cached_property
    def _root_weight(self) -> Real:
        """The root of the precision with which each frame and subcarrier gives its direction."""
        return np.asarray(np.sqrt(self.along * self.clean))
