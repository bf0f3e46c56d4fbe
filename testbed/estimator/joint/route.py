"""Using what the frames have: both stages, one of them, one chain, or no geometry at all."""

from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, FramesError, decibels
from isac.testbed.dsp.frames import Frames, beam_labels
from isac.testbed.dsp.steering import Manifold
from isac.testbed.estimator.joint import passes
from isac.testbed.estimator.joint.detection.floor import extended
from isac.testbed.estimator.joint.detection.noncoherent import Direction, strongest_direction
from isac.testbed.estimator.joint.detection.pursuit import add_best_guesses
from isac.testbed.estimator.joint.detection.thresholds import coincident
from isac.testbed.estimator.joint.diagnostics.coherence import is_incoherent
from isac.testbed.estimator.joint.diagnostics.misfit import misfit
from isac.testbed.estimator.joint.diagnostics.report import report
from isac.testbed.estimator.joint.fixed_beams.movers import estimate_fixed_beams, merged
from isac.testbed.estimator.joint.refinement.attaching import moving_residual
from isac.testbed.estimator.joint.refinement.chain_phase import is_split, with_chain_phase
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model import noise, prepare
from isac.testbed.estimator.model.aperture import Aperture, angle_deg
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.prepare import Scatter
from isac.testbed.estimator.model.stage import Residual
from isac.testbed.estimator.result import Estimate, PathEstimate
from isac.testbed.frontend.faults import FEWEST_FRAMES
from isac.testbed.frontend.screening import screen_s_frames
from isac.testbed.frontend.subcarriers import screen_subcarriers

_NO_SIGNAL = "no signal: the frames hold only noise; check the transmitter and the tuning"
_INCOHERENT = (
    "incoherent sweep: the phase jumps between an S-frame's slots, so they give only the "
    "strongest direction; switch beams faster, or measure in dwells"
)
_SILENT_S = "no signal in the S-frames: the C-frames alone were used"
_SILENT_C = "no signal in the C-frames: the S-frames alone were used"
_ONE_CHAIN = "one chain: its C-frames have no reference, so they give no Doppler and no delay"
_CHAIN_PHASE = (
    "chain phase: the phase between the chains is {:.0f}° from what the weights say, and was "
    "fitted; calibrate again"
)
_CURED = 3.0  # Times less misfit. One more unknown seldom does this to errors of all the elements.


@dataclass(frozen=True, eq=False)
class _Fit:
    """A model of the frames, or only their strongest direction, or neither.

    Attributes:
        c_residual: what varies in the C-frames, if they were left out of the model.
    """

    frames: Frames
    model: Model | None
    direction: Direction | None
    c_residual: Residual | None
    notes: tuple[str, ...]


def estimate_joint(frames: Frames, paths: int | None = None) -> Estimate:
    """Estimate the paths, and their number unless ``paths`` gives it."""
    frames, notes = screen_subcarriers(frames)
    scatter, findings = None, []
    if frames.c_symbols is not None and frames.c_symbols.shape[2] == 1:
        frames, notes = _without_c_frames(frames), [*notes, _ONE_CHAIN]
    if frames.s_symbols is not None:
        frames, of_s = screen_s_frames(frames)
        findings.append(of_s)
    if frames.c_symbols is not None:
        scatter, of_c = Scatter.of(frames).screened()
        findings.append(of_c)
    notes += [sentence for each in findings for sentence in each.sentences()]

    found, manifold = Estimate(), frames.manifold
    if manifold is not None and np.isfinite(Aperture(manifold).cell):
        has_angles = not any(each.turned for each in findings)
        found = _estimate(
            _with_any_chain_phase(frames, scatter, Aperture(manifold)), paths, has_angles
        )
    elif (line := _nominal_line(frames)) is not None:
        found = _estimate(_fit(frames, scatter, Aperture(line)), paths, has_angles=False)
    if scatter and (scatter.weights is None or not (found.paths or scatter.beams_change)):
        found = merged(
            found,
            estimate_fixed_beams(scatter, frames.carrier_hz, None if found.paths else paths),
            paths,
        )
    if not found.paths:
        return Estimate(warnings=(_NO_SIGNAL,))
    return replace(found, warnings=(*notes, *found.warnings))


def _with_any_chain_phase(frames: Frames, scatter: Scatter | None, aperture: Aperture) -> _Fit:
    """The phase between a split array's chains drifts, and no calibration record can know that.

    So it is fitted when the frames say that it is unknown, and also when that cures a bad fit.
    """
    fit = _fit(*with_chain_phase(frames, scatter, aperture)[:2], aperture)
    if frames.chain_error_deg or fit.model is None or not is_split(frames):
        return fit
    if not (misfit(fit.model).severe or coincident(fit.model)[:, 0].any()):
        return fit
    frames, scatter, phase_deg = with_chain_phase(
        replace(frames, chain_error_deg=180.0), scatter, aperture
    )
    other = _fit(frames, scatter, aperture)
    if other.model is None:
        return fit
    before, after = (_unexplained(m, misfit(other.model).crowded) for m in (fit.model, other.model))
    if before < _CURED * after:
        return fit
    return replace(other, notes=(*other.notes, _CHAIN_PHASE.format(abs(phase_deg))))


def _unexplained(model: Model, in_a_room: bool) -> float:
    """The share of the signal that is in no path, or in one that an array's error can make.

    In a room such paths come by chance, so they do not count.
    """
    split_off = model.power @ coincident(model)[:, 0] / model.power.sum()
    return float(misfit(model).share + (not in_a_room) * split_off)


def _fit(frames: Frames, scatter: Scatter | None, aperture: Aperture) -> _Fit:
    """Fit the S-frames, and then whatever the C-frames' known beams add."""
    s_frames, c_residual = prepare.s_frames_of(frames, aperture), None
    model, direction, notes = passes.from_s_frames(s_frames) if s_frames else None, None, []
    if s_frames and (not model or is_incoherent(model, frames)):
        direction = strongest_direction(frames, aperture)
    if direction:
        model, notes = None, [_INCOHERENT]
    if s_frames and (used := len(s_frames.symbols)) < len(frames.arrays()["s_symbols"]):
        notes.append(f"s_time_s: only the longest run, of {used} S-frames, was used")

    if scatter and scatter.weights is not None and model:
        if _has_signal(scatter, fit_noise=False):
            s_centre_s, c_centre_s = prepare.stage_centres_s(frames)
            data = scatter.whitened(aperture, c_centre_s)
            model = passes.with_c_frames(model, data, s_centre_s)
            c_residual = moving_residual(model, data) if len(model.stages) == 1 else None
        else:
            notes.append(_SILENT_C)
    elif scatter and scatter.beams_change and _has_signal(scatter, fit_noise=True):
        model = _from_c_frames(scatter, aperture)
        notes += [_SILENT_S] if s_frames and not direction else []
    return _Fit(frames, model, direction, c_residual, tuple(notes))


def _estimate(fit: _Fit, paths: int | None, has_angles: bool) -> Estimate:
    if fit.model is None:
        return replace(_direction_only(fit.direction, has_angles), warnings=fit.notes)
    model = add_best_guesses(fit.model, paths or 1)
    found = report(model, fit.frames, paths, fit.c_residual, has_angles)
    return replace(found, warnings=(*fit.notes, *found.warnings))


def _from_c_frames(scatter: Scatter, aperture: Aperture) -> Model:
    """Fit C-frames alone, dwell by dwell or as one run.

    People in a room keep their phase through one dwell, but not through a whole scan. So exact
    times between dwells are used only where steady points explain the dwells one by one.
    """
    assert scatter.weights is not None
    changes = np.diff(beam_labels(scatter.weights)) | np.diff(scatter.run)
    dwell = np.r_[0, np.cumsum(changes != 0)]
    if dwell[-1] > np.ptp(scatter.run) and np.bincount(dwell).min() >= FEWEST_FRAMES:
        apart = passes.from_c_frames(replace(scatter, run=dwell).whitened(aperture))
        fit = misfit(apart)
        if fit.crowded or fit.severe or extended(apart).any():
            return apart
    return passes.from_c_frames(scatter.whitened(aperture))


def _direction_only(direction: Direction | None, has_angles: bool) -> Estimate:
    if direction is None:
        return Estimate()
    aoa_deg, std_deg = angle_deg(direction.sine, direction.std) if has_angles else (None, None)
    los = PathEstimate("los", aoa_deg, 0.0, 0.0, 0.0, std_deg, 0.0, 0.0)
    return Estimate((los,), snr_db=decibels(direction.snr))


def _has_signal(scatter: Scatter, fit_noise: bool) -> bool:
    weights = cast(np.ndarray, scatter.weights)
    return bool(weights.any()) and not noise.only_noise(
        scatter.entries, scatter.symbols, weights, fit_noise, TOLERANCES.false_alarm
    )


def _without_c_frames(frames: Frames) -> Frames:
    """One chain's C-frames are a sweep whose slots share no phase, and of use only as that."""
    assert frames.c_symbols is not None
    assert frames.c_time_s is not None
    if frames.s_symbols is not None:
        return frames.select(c=np.zeros(len(frames.c_time_s), bool))
    if frames.c_weights is None or frames.manifold is None:
        raise FramesError(
            "c_symbols: has one chain, whose unknown data nothing can cancel; give both chains, "
            "or c_weights and element_m, or give a channel estimate as csi"
        )
    symbols = frames.c_symbols.swapaxes(0, 1)
    time_s = np.broadcast_to(frames.c_time_s, symbols.shape[:2])
    empty: dict[str, Any] = dict.fromkeys(("c_symbols", "c_weights", "c_time_s", "c_burst"))
    return replace(frames, s_symbols=symbols, s_weights=frames.c_weights, s_time_s=time_s, **empty)


def _nominal_line(frames: Frames) -> Manifold | None:
    """Without positions, known weights still tell paths apart on any evenly spaced line."""
    weights = frames.s_weights if frames.s_symbols is not None else frames.c_weights
    if weights is None or (weights.shape[-1] < 2 and frames.s_symbols is None):
        return None
    half_wave_m = LIGHT_M_S / frames.carrier_hz / 2
    return Manifold(np.arange(weights.shape[-1]) * half_wave_m, frames.carrier_hz)
