"""Merging the paths that are one thing: the parts of a split path, and the limbs of a body."""

import numpy as np

from isac.testbed.estimator.joint.detection.floor import extended
from isac.testbed.estimator.joint.detection.thresholds import array_error, coincident, unresolved
from isac.testbed.estimator.joint.diagnostics.bodies import at_one_place, bodies
from isac.testbed.estimator.joint.diagnostics.error_bars import ErrorBars
from isac.testbed.estimator.joint.diagnostics.misfit import Misfit
from isac.testbed.estimator.joint.diagnostics.rows import Rows
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, SINE
from isac.testbed.estimator.model.stage import Residual

_UNEVEN = 4.0  # Times the share that an array's errors scatter: the most that one path gets of it.


def merge_parts(rows: Rows, has_angles: bool) -> None:
    """Add each path that is only a part of a stronger one to that one.

    An array's errors split a path into several with the very same Doppler and delay. Only a strong
    one with an angle of its own is a second source. The fit may split a mover that is not quite
    steady. In C-frames alone, each echo inside the reference beam repeats a mover at another delay.
    """
    model, cells = rows.model, rows.model.cells_apart
    share, both_move = model.power[:, None] / model.power, np.outer(model.moving, model.moving)
    by_errors = np.maximum(
        from_db(TOLERANCES.dominant_db), _UNEVEN * array_error(model) * both_move
    )
    is_part = coincident(model) & ((share < by_errors) | (not has_angles))
    copy = cells[..., SINE] < TOLERANCES.same_place_cells
    copy &= cells[..., DOPPLER] < TOLERANCES.equal_cells
    copy &= (cells[..., DELAY] > TOLERANCES.unresolved_cells) & (not model.has_s_frames)
    is_part |= (unresolved(model) | copy) & both_move & (share < 1)
    for path in np.argsort(model.power):
        if len(parents := np.flatnonzero(is_part[path] * rows.power)) and path != rows.los:
            rows.power[parents[0]] += rows.power[path]
            rows.power[path] = 0


def is_unsteady(rows: Rows, fit: Misfit) -> bool:
    """Whether any mover is no steady point: its floor is raised, or it took three tones at one
    place, or it turned between dwells. A scan of a room is too short to show that it is one."""
    model = rows.model
    movers, cells = model.moving & rows.others, model.cells_apart
    turned = (cells[..., DOPPLER] < TOLERANCES.same_place_cells) & model.paths.free_phase
    several = ((at_one_place(model) & movers).sum(axis=1) > 2) | ((turned & movers).sum(axis=1) > 1)
    several |= fit.crowded and not model.has_s_frames
    return bool(((extended(model) | several) & movers).any())


def merge_bodies(rows: Rows, bars: ErrorBars, c_residual: Residual | None) -> None:
    """Beside one body no mover is a point, though it may be too faint or too brief to show that."""
    model = rows.model
    movers = model.moving & rows.others
    doubtful = np.isin(range(len(model)), list(rows.kinds))
    # Unresolved limbs can trade places, but the body as a whole stays in its cell.
    own, least = np.minimum(rows.std, model.cell / 2), bars.of_a_body
    if len(model.stages) > 1:  # Both are kept only for a car, whose rays are steady.
        rows.std[movers] = np.hypot(own[movers], least)
        rows.kinds.update(dict.fromkeys(np.flatnonzero(movers & ~doubtful).tolist(), "moving"))
        return
    error_share = bars.misfit.share if bars.misfit.severe else bars.misfit.at_anchor
    for body in bodies(model, movers, doubtful, 2 * error_share, c_residual):
        path = body.path
        rows.position[path], rows.kinds[path] = body.position, "moving"
        rows.power[body.parts], rows.power[path] = 0, body.power / model.power[rows.los]
        rows.std[path] = np.hypot(own[path], np.maximum(body.std, least))
        rows.located[path] = body.std.any()
