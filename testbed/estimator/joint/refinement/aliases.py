"""Paths at the sweep rate's aliases, in C-frames alone.

A path near a codebook direction shows in one frame of each sweep, so Dopplers a multiple of the
sweep rate apart fit almost alike. A mover at such a multiple even passes for static paths.
"""

import numpy as np

from isac.testbed.estimator.joint.detection.candidates import candidates
from isac.testbed.estimator.joint.solver import gauss_newton
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER


def resolve_aliases(model: Model) -> Model:
    """Search for each path again with the others known, and move it to its best alias.

    While other paths were still unexplained it may have settled on a wrong one, and gained a
    neighbour that makes up for the error.
    """
    for position in model.position[1:]:
        cells = abs(model.offsets(position[None])[0] / model.cell)
        same = cells[1:, [DOPPLER, DELAY]].max(axis=1) < TOLERANCES.same_place_cells
        group = 1 + np.flatnonzero(same)
        if len(group) == 0:
            continue
        rest = model.without(group)
        for candidate in candidates(rest):
            moved = abs(model.offsets(candidate.position[None])[0] / model.cell)[group, : DELAY + 1]
            if len(group) > 1 or moved.max() > TOLERANCES.same_place_cells:
                trial = gauss_newton(candidate.added_to(rest), steps=10)
                if trial.cost < model.cost - 1 + (len(group) - 1) * candidate.threshold:
                    model = trial.reweighted()
    return model
