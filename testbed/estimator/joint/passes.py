"""The fit, pass by pass. Each pass takes a model and returns a better one, or the same."""

import numpy as np

from isac.testbed.estimator.joint.detection import thresholds
from isac.testbed.estimator.joint.detection.acquisition import acquire_c_frames, acquire_s_frames
from isac.testbed.estimator.joint.detection.floor import extended, floor_levels
from isac.testbed.estimator.joint.detection.pursuit import (
    add_by_f_test,
    add_masked_rays,
    add_paths,
    drop_contradicted,
    drop_hidden,
    prune,
    residual_energy,
)
from isac.testbed.estimator.joint.diagnostics.bodies import at_one_place
from isac.testbed.estimator.joint.diagnostics.misfit import misfit
from isac.testbed.estimator.joint.refinement.aliases import (
    free_slow_movers,
    resolve_aliases,
    without_creeping_paths,
)
from isac.testbed.estimator.joint.refinement.attaching import attach
from isac.testbed.estimator.joint.refinement.carrier_offset import choose_carrier_offset
from isac.testbed.estimator.joint.refinement.rates import fit_rates
from isac.testbed.estimator.joint.refinement.rivals import choose_among_rivals
from isac.testbed.estimator.joint.refinement.static import fit_static_paths
from isac.testbed.estimator.joint.solver import converge, gauss_newton, measure_background
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES, from_db
from isac.testbed.estimator.model.c_frames import CFrameModel
from isac.testbed.estimator.model.clocks import SFrames
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import RATE
from isac.testbed.estimator.model.ratio import CFrames
from isac.testbed.estimator.model.s_frames import SFrameModel

_WELL_FITTED = 0.02  # Of the signal: what the dominant paths leave in a furnished room.


def from_s_frames(data: SFrames) -> Model | None:
    """The S-frames' paths, or None without a signal."""
    if not (data.symbols.any() and data.geometry.beams.any()):
        return None
    anchor, has_signal = acquire_s_frames(data, data.offsets_hz(2))
    if not has_signal:
        return _detect_by_f_test(Model((anchor,)))
    model = find_dominant_paths(anchor)
    model = find_movers(model)
    model = choose_among_rivals(model)
    return prune(fit_static_paths(model))


def from_c_frames(data: CFrames) -> Model:
    """The C-frames' paths, when there are no S-frames to begin with."""
    model = find_dominant_echoes(data)
    model = add_paths(measure_background(model), LIMITS.most_paths)
    model = choose_among_rivals(model)
    return drop_hidden(prune(find_aliased_movers(fit_static_paths(model))))


def with_c_frames(model: Model, data: CFrames, s_centre_s: float) -> Model:
    """Bring the C-frames into the S-frames' model, and search them for what the S-frames missed.

    A person is no steady point for so long, and among clutter such a fit would lose them. Then the
    S-frames' model stays as it is.
    """
    if model.has_background and extended(model).any():
        return model
    both = find_weaker_paths(attach(model, data, s_centre_s))
    both = prune(drop_contradicted(find_masked_movers(both)))
    peak = model.power * model.stages[0].residual.unit_energy
    plain = model.moving & (peak > from_db(TOLERANCES.strong_mover_db))
    plain &= ~(at_one_place(model) & plain & (peak[:, None] < peak)).any(axis=1)
    if not (model.has_background and plain.any()):
        return both
    cells = abs(both.offsets(model.position[plain]) / model.cell)[..., :RATE]
    kept = (cells.max(axis=2) < TOLERANCES.unresolved_cells).any(axis=1).all()
    is_body = extended(both)[np.argmax(both.power * both.moving)]
    return both if kept and not is_body else model


def find_dominant_paths(anchor: SFrameModel) -> Model:
    """The paths that are strong enough to move the S-frames' clocks, and the carrier offset."""
    model = choose_carrier_offset(Model((anchor,))) if anchor.clocks.offset_hz else Model((anchor,))
    model = add_paths(model, LIMITS.most_paths, sparse=True, refine=choose_carrier_offset)
    moved = model if model.explained else choose_carrier_offset(model, in_clutter=True)
    return model if moved is model else converge(moved)


def find_dominant_echoes(data: CFrames) -> Model:
    """The strong static paths, which scale the ratio. Where beams recur, their mean will do.

    Strong paths can make the ratio point away from the LoS, so a bad fit tries other anchors.
    """
    recur, fits = 2 * len(data.geometry.at_rest.beams) <= len(data.larger), list[Model]()
    for anchor in acquire_c_frames(data.mean() if recur else data):
        fit = gauss_newton(Model((anchor,)), steps=20, tolerance=TOLERANCES.tie_cost).reweighted()
        fits.append(fit := add_paths(fit, LIMITS.most_paths, sparse=True))
        (stage,), strongest = fit.stages, fit.power.max() < from_db(TOLERANCES.close_call_db)
        if strongest and residual_energy(fit) < _WELL_FITTED * stage.signal * stage.noise:
            break
    # Among several echoes almost any anchor fits about as well, so another must be much better.
    left = [residual_energy(fit) * fit.power.max() * (1 if fit is fits[0] else 2) for fit in fits]
    model = fits[np.argmin(left)]
    if not recur:
        return model
    return free_slow_movers(Model((CFrameModel.of(data, model.position, model.paths.gain),)))


def find_movers(model: Model) -> Model:
    """Search against the background. Movers come first, since they leak into the mean."""
    model = measure_background(model)
    if not model.has_background:
        return model
    model = gauss_newton(model, steps=1, tolerance=TOLERANCES.tie_cost).reweighted()
    return add_paths(model, LIMITS.most_paths)


def find_weaker_paths(model: Model) -> Model:
    """Search the last stage for paths of any kind, or only for movers if it has a background.

    A faint echo or two that the S-frames missed can pass for one, so they are tried first.
    """
    model = fit_rates(converge(model))
    if not (model.has_background or model.explained):
        trial = find_masked_movers(add_paths(model, len(model) + 2))
        model = trial if trial.explained else model
    return add_paths(measure_background(model), LIMITS.most_paths)


def find_masked_movers(model: Model) -> Model:
    """Look under the floor around a mover, if it is raised."""
    return add_masked_rays(model) if floor_levels(model).max() > 1 else model


def find_aliased_movers(model: Model) -> Model:
    """Find the movers that pass for static paths, in dwells or by a sweep's aliases.

    A mover at a multiple of the sweep rate stands still in each beam's frames, so the background
    must not take it in. Among clutter the two cannot be told apart.
    """
    crowded = np.sum(~model.moving) >= LIMITS.most_static
    if len(model.geometry.time.starts) > 1:
        return find_creeping_movers(model)
    if crowded:
        return model
    bare = model.each(lambda stage: stage.without_background()).reweighted()
    moved = resolve_aliases(bare, thresholds.array_error(model))
    if moved is bare:
        return model
    trial = find_weaker_paths(prune(converge(moved)))
    return model if trial.has_background and misfit(trial).crowded else trial


def find_creeping_movers(model: Model) -> Model:
    """Search dwells again where static paths creep, and keep that fit if it leaves less."""
    if (rest := without_creeping_paths(model)) is model:
        return model
    trial = add_paths(rest, LIMITS.most_paths, sparse=True)
    if residual_energy(trial) > residual_energy(model):
        return model
    return fit_static_paths(add_paths(measure_background(trial), LIMITS.most_paths))


def _detect_by_f_test(model: Model) -> Model | None:
    """Where no one path stands out, a few together still may (an F-test)."""
    (stage,) = model.stages
    samples, total = stage.unexplained.size, stage.signal * stage.noise + residual_energy(model)
    if samples > LIMITS.few_samples:
        return None
    model = add_by_f_test(converge(model))
    gain = (samples - 1.5 * len(model)) * np.log(total / residual_energy(model))
    return model if gain > len(model) * thresholds.over_noise(model.geometry) else None
