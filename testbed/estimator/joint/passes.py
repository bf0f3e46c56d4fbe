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
    prune,
    residual_energy,
)
from isac.testbed.estimator.joint.refinement.attaching import attach
from isac.testbed.estimator.joint.refinement.carrier_offset import choose_carrier_offset
from isac.testbed.estimator.joint.refinement.clusters import replace_clusters
from isac.testbed.estimator.joint.refinement.rates import fit_rates
from isac.testbed.estimator.joint.refinement.rivals import choose_among_rivals
from isac.testbed.estimator.joint.refinement.static import description_length, fit_static_paths
from isac.testbed.estimator.joint.solver import (
    converge,
    gauss_newton,
    measure_background,
    rough_fit,
)
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES
from isac.testbed.estimator.model.c_frames import CFrameModel
from isac.testbed.estimator.model.clocks import SFrames
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.ratio import CFrames
from isac.testbed.estimator.model.s_frames import SFrameModel


def from_s_frames(data: SFrames) -> Model | None:
    """The S-frames' paths, or None without a signal."""
    if not (data.symbols.any() and data.geometry.beams.any()):
        return None
    anchor, has_signal = acquire_s_frames(data, data.offsets_hz(2))
    if not has_signal:
        return _detect_by_f_test(Model((anchor,)))
    model = find_dominant_paths(anchor)
    model = find_the_rest(model)
    return undo_wrong_starts(model)


def from_c_frames(data: CFrames) -> Model:
    """The C-frames' paths, when there are no S-frames to begin with."""
    model = find_dominant_echoes(data)
    model = find_the_rest(model)
    return undo_wrong_starts(model)


def with_c_frames(model: Model, data: CFrames, s_centre_s: float) -> Model:
    """Bring the C-frames into the S-frames' model, and search them for what the S-frames missed.

    A person is no steady point for so long, and among clutter such a fit would lose them. Then the
    S-frames' model stays as it is.
    """
    if model.has_background and extended(model).any():
        return model
    both = find_weaker_paths(attach(model, data, s_centre_s))
    both = prune(drop_contradicted(find_masked_movers(both)))
    if not model.has_background:
        return both
    is_body = extended(both)[np.argmax(both.power * both.moving)]
    is_lost = model.moving.any() and not both.moving.any()
    return model if is_body or is_lost else both


def find_dominant_paths(anchor: SFrameModel) -> Model:
    """The paths that are strong enough to move the S-frames' clocks, and the carrier offset."""
    model = choose_carrier_offset(Model((anchor,))) if anchor.clocks.offset_hz else Model((anchor,))
    model = add_paths(model, LIMITS.most_paths, sparse=True, refine=choose_carrier_offset)
    moved = model if model.explained else choose_carrier_offset(model, in_clutter=True)
    return model if moved is model else converge(moved)


def find_dominant_echoes(data: CFrames) -> Model:
    """The strong static paths, which scale the ratio. Where beams recur, their mean will do."""
    recur = 2 * len(data.geometry.at_rest.beams) <= len(data.larger)
    model = Model((acquire_c_frames(data.mean() if recur else data),))
    model = gauss_newton(model, steps=20, tolerance=TOLERANCES.tie_cost).reweighted()
    model = add_paths(model, LIMITS.most_paths, sparse=True)
    return Model((CFrameModel.of(data, model.position, model.paths.gain),)) if recur else model


def find_the_rest(model: Model) -> Model:
    """Search against the background. Movers come first, since they leak into the mean."""
    model = measure_background(model)
    if model.has_background or not model.has_s_frames:
        model = add_paths(model, LIMITS.most_paths)
    return prune(fit_static_paths(choose_among_rivals(model)))


def undo_wrong_starts(model: Model) -> Model:
    """Where one path can replace a cluster, search again, and keep the shorter description."""
    for _ in range(2):
        if (moved := replace_clusters(model)) is model:
            break
        model = min(model, find_the_rest(prune(rough_fit(moved))), key=description_length)
        if model.has_background:
            break
    return model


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


def _detect_by_f_test(model: Model) -> Model | None:
    """Where no one path stands out, a few together still may (an F-test)."""
    (stage,) = model.stages
    samples, total = stage.unexplained.size, stage.signal * stage.noise + residual_energy(model)
    if samples > LIMITS.few_samples:
        return None
    model = add_by_f_test(converge(model))
    gain = (samples - 1.5 * len(model)) * np.log(total / residual_energy(model))
    return model if gain > len(model) * thresholds.over_noise(model.geometry) else None
