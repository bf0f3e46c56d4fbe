"""When an estimate should not be trusted, and what to tell its reader."""

from collections.abc import Iterator, Sequence

import numpy as np

from isac.testbed.dsp.base import Mask, decibels, power
from isac.testbed.estimator.joint.detection.thresholds import twins, unresolved
from isac.testbed.estimator.joint.diagnostics.line_of_sight import LosChoice
from isac.testbed.estimator.joint.diagnostics.misfit import Misfit
from isac.testbed.estimator.joint.refinement.aliases import rival_doppler_hz
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, SINE
from isac.testbed.estimator.result import Estimate, PathEstimate

_FLICKER_HZ = (100, 120)  # Twice the mains frequency.


def warnings(
    model: Model,
    order: Sequence[int],
    paths: Sequence[PathEstimate],
    fit: Misfit,
    choice: LosChoice,
    unsteady: bool,
) -> Iterator[str]:
    """The warnings that a result needs.

    Args:
        order: which of the model's paths each of ``paths`` is.
        unsteady: whether any mover is no steady point.
    """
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
    if not fit.crowded and (alike := (twins(model) | twins(model).T)[order, order[0]]).any():
        yield (
            f"same delay: path {alike.argmax() + 1} has the LoS's very delay and Doppler. Unless "
            "there are two sources it is an error of the array, which moves the LoS too; calibrate"
        )
    moving = np.array([path.kind == "moving" for path in paths])
    if (drifts := moving & _like_drift(model, choice.los)[list(order)]).any():
        yield (
            f"gain drift: the LoS's very delay is also that of path {_numbers(drifts)}. Unless "
            "something moves on the line of sight, one chain's gain or phase drifts; let the "
            "receiver warm up, and compare a run in which nothing moves"
        )
    for number, path in enumerate(order):
        if paths[number].kind == "moving" and (rival_hz := rival_doppler_hz(model, path)):
            yield (
                f"ambiguous: path {number + 1} fits as well {rival_hz:.0f} Hz away, because few "
                "beams see it; add S-frames, or scan in a shuffled order"
            )
    period = model.periods[SINE]
    if period and any(abs(np.sin(np.radians(p.aoa_deg or 0))) > period - 0.98 for p in paths):
        yield "grating lobes: the elements are over half a wavelength apart, so angles repeat"


def mains_flicker(found: Estimate) -> Iterator[str]:
    """A fluorescent lamp modulates its echo. Often only one of the two sidebands is found."""
    rows = [(path.doppler_hz, path.doppler_std_hz, path.power_db) for path in found.paths]
    doppler_hz, std_hz, power_db = np.array(rows, float).T
    faint = np.array([path.kind == "moving" for path in found.paths])
    faint &= power_db < TOLERANCES.flicker_db
    faint &= std_hz < TOLERANCES.flicker_hz  # A person's image in a wall is faint too, but no line.
    for flicker_hz in _FLICKER_HZ:
        if (lines := faint & (abs(abs(doppler_hz) - flicker_hz) < TOLERANCES.flicker_hz)).any():
            yield (
                f"mains flicker: a fluorescent lamp gives a faint echo at ±{flicker_hz} Hz, and "
                f"may be path {_numbers(lines)}; switch the lamps off"
            )


def _like_drift(model: Model, los: int) -> Mask:
    """The paths that a drift of one chain could make of the LoS: at its very delay, and faint.

    What counts is how much of a path the frames show. A ratio is nearly blind beside the LoS, so
    there a slight drift passes for a strong path.
    """
    stage, delay_s = model.stages[0], model.apart[:, los, DELAY]
    shown = power(stage.paths.gain) / (2 * model.magnitude_variance[0] * stage.residual.unit_energy)
    same_s = TOLERANCES.sigmas * model.std(los)[:, DELAY]
    same_s += TOLERANCES.equal_cells * model.cell[DELAY]
    faint = shown < from_db(TOLERANCES.dominant_db) * model.power[los]
    return np.asarray(faint & (abs(delay_s) < same_s) & np.isfinite(same_s))


def _numbers(chosen: Mask) -> str:
    return " and ".join(str(index + 1) for index in np.flatnonzero(chosen))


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
