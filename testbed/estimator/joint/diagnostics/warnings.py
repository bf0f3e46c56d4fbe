"""When an estimate should not be trusted, and what to tell its reader."""

from collections.abc import Iterator

import numpy as np

from isac.testbed.dsp.base import decibels
from isac.testbed.estimator.joint.detection.thresholds import coincident, unresolved
from isac.testbed.estimator.joint.diagnostics.line_of_sight import LosChoice
from isac.testbed.estimator.joint.diagnostics.misfit import Misfit
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, SINE
from isac.testbed.estimator.result import PathEstimate

_JUST_BEFORE = 1 / 8  # Of the delay's range. Three echoes lie there by chance once in 500 times.


def warnings(
    model: Model,
    by_row: dict[int, PathEstimate],
    fit: Misfit,
    choice: LosChoice,
    unsteady: bool,
) -> Iterator[str]:
    """The warnings that a result needs.

    Args:
        by_row: the reported paths, by their row in the model.
        unsteady: whether any mover is no steady point.
    """
    order, paths = list(by_row), by_row.values()
    if fit.severe:
        cause = (
            "It lies at the LoS's delay: the array is not calibrated, or echoes are too close to "
            "resolve. Run isac calibrate, or widen the band"
            if fit.like_array_error
            else "The multipath is too dense, or the scene changed too much, for a list of paths"
        )
        yield (
            f"misfit: the paths leave {100 * min(fit.share / (1 + fit.share), 1):.1f} % of the "
            f"signal unexplained, so their error bars are rough. {cause}"
        )
    if unsteady and not model.has_s_frames and sum(p.kind == "moving" for p in paths) > 1:
        yield (
            "unsteady: something moved unevenly while the beams were scanned, as a person does, so "
            "several movers may be one, at wrong angles; use slots, or shorter dwells"
        )
    if any(path.kind is None and path.doppler_hz is not None for path in paths):
        yield (
            "gain drift: a path whose kind is not stated is a mover near the line of sight, or a "
            "drift of one chain; let the receiver warm up, and compare a run in which nothing moves"
        )
    if len(model) >= LIMITS.most_paths:
        yield f"many paths: the search stops at {LIMITS.most_paths}, so weak ones may be missing"
    if choice.rival is not None:
        yield _close_call(model, choice.los, choice.rival)
    # In a room the static paths only describe the clutter, so their neighbours are no news.
    matters = np.array([path.kind != "static" or not fit.crowded for path in paths])
    close = unresolved(model)[np.ix_(order, order)] & np.outer(matters, matters)
    close[0] = unresolved(model)[order[0], order]
    pairs = np.argwhere(np.triu(close)) + 1
    if len(pairs):
        names = ", ".join(f"{first} and {second}" for first, second in pairs)
        yield f"unresolved: paths {names} lie within half a resolution cell of each other"
    same = coincident(model)
    if not fit.crowded and (alike := (same | same.T)[order, order[0]]).any():
        yield (
            f"same delay: path {alike.argmax() + 1} has the LoS's very delay and Doppler. Unless "
            "there are two sources it is an error of the array, which moves the LoS too; calibrate"
        )
    if _echoes_lead(model):
        yield (
            "conjugated: the echoes come before the strongest path, so the frames are probably "
            "conjugated, or their real and imaginary parts exchanged; then every sign is wrong"
        )
    period = model.periods[SINE]
    if period and any(abs(np.sin(np.radians(p.aoa_deg or 0))) > period - 0.98 for p in paths):
        yield "grating lobes: the elements are over half a wavelength apart, so angles repeat"


def _echoes_lead(model: Model) -> bool:
    """Whether there are several echoes, and all lie just before the strongest path."""
    delay_s = model.apart[:, model.power.argmax(), DELAY]
    lead_s = -delay_s[abs(delay_s) > TOLERANCES.unresolved_cells * model.cell[DELAY]]
    just_before = (lead_s > 0) & (lead_s < _JUST_BEFORE * (model.periods[DELAY] or 0))
    return bool(len(lead_s) > 2 and just_before.all())


def _close_call(model: Model, los: int, rival: int) -> str:
    level_db = decibels(model.power[rival] / model.power[los])
    delay_s = model.apart[rival, los, DELAY]
    rival_is = f"{abs(level_db):.1f} dB {'stronger' if level_db > 0 else 'weaker'}"
    if model.periods[DELAY]:
        rival_is += f" and {1e9 * abs(delay_s):.1f} ns {'later' if delay_s > 0 else 'earlier'}"
    return (
        f"no path dominates: another is {rival_is} than the one taken as the LoS, to which all "
        "Dopplers and delays are relative; check the LoS's angle against the room"
    )
