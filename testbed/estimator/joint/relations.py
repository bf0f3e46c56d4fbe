"""How the paths of a model lie to one another."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.estimator.base import Mask, Real
from isac.testbed.estimator.joint.axes import DELAY, DOPPLER, wrap
from isac.testbed.estimator.joint.detect import confirmed
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.leftovers import TWIN_CELLS
from isac.testbed.estimator.joint.stage import power

_UNRESOLVED_CELLS = 0.5
_FAINT = 10**-1.8


@dataclass(frozen=True, eq=False)
class Relations:
    """``apart[i, j]`` is path ``i``'s position less path ``j``'s, wrapped: ``(L, L, 3)``."""

    model: Model
    apart: Real
    apart_std: Real

    @classmethod
    def of(cls, model: Model) -> Self:
        count = len(model)
        apart, variance = np.empty((2, count, count, 3))
        for axis, period in enumerate(model.periods):
            value, block = model.position[:, axis], slice(axis * count, (axis + 1) * count)
            covariance = model.covariance[block, block]
            apart[..., axis] = wrap(np.subtract.outer(value, value), period)
            variance[..., axis] = np.add.outer(*2 * [np.diag(covariance)]) - 2 * covariance
        return cls(model, apart, np.sqrt(np.maximum(variance, 0)))

    @cached_property
    def power(self) -> Real:
        """Relative to the anchor: the stages' magnitudes, each weighted by its precision."""
        sizes = [abs(stage.gain) for stage in self.model.stages]
        size = np.average(sizes, axis=0, weights=1 / self.model.magnitude_variance)
        return np.asarray(np.maximum(size**2, 1e-30))

    @cached_property
    def unresolved(self) -> Mask:
        """``(L, L)``: the pairs that lie close in angle, Doppler and delay at once."""
        close = np.linalg.norm(self.apart / self.model.cell, axis=2) < _UNRESOLVED_CELLS
        return np.asarray(close & ~np.eye(len(close), dtype=bool))

    @cached_property
    def cluster_power(self) -> Real:
        """Each path's power together with its unresolved neighbours, which may cancel it."""
        gain = self.model.stages[0].gain
        return power(gain + self.unresolved @ gain)

    @property
    def ghost_share(self) -> float:
        return float(self.power[self.ghosts].sum() / self.power.sum())

    @property
    def ghosts(self) -> Mask:
        """The paths that only mend the steering vector of a stronger one.

        An array that departs from its model turns one path into several, from other angles but at
        the very same delay and Doppler. One strong twin may be real; two, or a faint one, are not.
        Nor is a faint path of the C-frames that the S-frames should show, and do not.
        """
        axes = [DOPPLER, DELAY]
        cell = self.model.cell[axes]
        allowed = np.clip(3.5 * self.apart_std[..., axes], TWIN_CELLS * cell, 0.2 * cell)
        twins = (abs(self.apart[..., axes]) <= allowed).all(axis=2)
        sizes = np.array([abs(stage.gain) for stage in self.model.stages])
        ghosts = ~confirmed(sizes, self.model.magnitude_variance) & (self.power < _FAINT)
        if not np.isfinite(cell).any():
            return ghosts
        for parent in np.argsort(-self.power):
            weaker = twins[parent] & (self.power < self.power[parent]) & ~ghosts
            faint = self.power < _FAINT * self.power[parent]
            if not ghosts[parent]:
                ghosts |= weaker if weaker.sum() > 1 else weaker & faint
        return ghosts
