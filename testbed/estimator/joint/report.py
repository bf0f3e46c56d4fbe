"""From a fitted model to the result: the LoS, the error bars and the warnings."""

import numpy as np

from isac.testbed.estimator.base import Mask, Real
from isac.testbed.estimator.joint import health
from isac.testbed.estimator.joint.attach import STATIC_SIGMAS
from isac.testbed.estimator.joint.axes import DELAY, DOPPLER, SINE, angle_deg, wrap
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.leftovers import sidelobes
from isac.testbed.estimator.joint.relations import Relations
from isac.testbed.estimator.joint.stage import decibels
from isac.testbed.estimator.result import Estimate, Kind, PathEstimate

# A Doppler below this share of the resolution is no motion at any SNR; more so in clutter.
_STILL_CELLS = {False: 0.03, True: 0.15}
_PLAINLY_WRONG, _MOST_IF_WRONG = 0.03, 8  # With such a misfit, the weaker paths are mostly false.
_LOS_LEAD_CELLS = 3.0
_LOS_RIVAL = 10**-0.22
_LOS_RIVAL_IN_CLUTTER = 10**-0.7


def report(model: Model, count: int | None) -> Estimate:
    """``count`` keeps that many paths, the LoS and the strongest of the rest."""
    related = Relations.of(model)
    ghosts = related.ghosts
    if count is not None and np.count_nonzero(~ghosts) < count:
        ghosts[np.argsort(-related.power * ghosts)[: count - np.count_nonzero(~ghosts)]] = False
    misfit = health.misfit(model, related.power[ghosts].sum() / related.power.sum())
    cluttered = bool(misfit.severe or related.unresolved.any())
    los = _line_of_sight(related, ~ghosts, cluttered)
    most = count or (_MOST_IF_WRONG if misfit.share > _PLAINLY_WRONG else None)
    order = [los, *(p for p in np.argsort(-related.power) if p != los and not ghosts[p])][:most]

    error = max(health.array_error(model), misfit.share * misfit.severe)
    std = np.hypot(_noise_std(related, los), _array_std(related, error))
    paths = tuple(_path(related, path, los, std[path], cluttered) for path in order)
    return Estimate(
        paths,
        tuple(health.warnings(related, np.array(order), misfit, paths)),
        snr_db=decibels(model.stages[0].anchor_snr * related.power[los]),
        misfit=float(misfit.ratio),
        doppler_alias_hz=model.periods[DOPPLER],
        delay_alias_s=model.periods[DELAY],
    )


def _line_of_sight(related: Relations, shown: Mask, cluttered: bool) -> int:
    """The strongest path, unless one nearly as strong and as still arrives just before it.

    Unresolved neighbours, such as a ground bounce, add to a path or cancel it, so in clutter its
    power says less and its delay more.
    """
    model, strength = related.model, np.minimum(related.cluster_power, related.power)
    strongest = int(np.argmax(strength * shown))
    lead = related.apart[strongest]
    near = (abs(lead[:, DOPPLER]) < model.cell[DOPPLER] / 2) & shown
    near &= lead[:, DELAY] > 2 * related.apart_std[strongest, :, DELAY]
    near &= lead[:, DELAY] < _LOS_LEAD_CELLS * model.cell[DELAY]
    rival = _LOS_RIVAL_IN_CLUTTER if cluttered else _LOS_RIVAL
    near &= strength > rival * strength[strongest]
    return int(np.argmax(lead[:, DELAY] * near)) if near.any() else strongest


def _noise_std(related: Relations, los: int) -> Real:
    """``(L, 3)``: of the sine, and of Doppler and delay relative to the LoS."""
    std = related.apart_std[:, los].copy()
    std[:, SINE] = np.sqrt(np.diag(related.model.covariance)[: len(std)])
    return std


def _array_std(related: Relations, error: float) -> Real:
    """``(L, 3)``: what element errors of this variance add.

    They tilt each wavefront, and let the other paths' sidelobes pull at its delay.
    """
    model = related.model
    doppler, delay = (
        sidelobes(related.apart[..., axis], model.cell[axis], None) for axis in (DOPPLER, DELAY)
    )
    pull = error * (doppler * delay - np.eye(len(model))) @ related.power / related.power
    std = np.zeros((len(model), 3))
    std[:, SINE] = np.sqrt(error / (2 * np.sum((2 * np.pi * model.layout.aperture.cycles) ** 2)))
    if np.isfinite(model.cell[DELAY]):
        std[:, DELAY] = model.cell[DELAY] * np.sqrt(1.5 * pull) / np.pi
    return std


def _path(related: Relations, path: int, los: int, std: Real, cluttered: bool) -> PathEstimate:
    model = related.model
    sine = wrap(model.position[path, SINE], model.periods[SINE])
    aoa_deg, aoa_std_deg = angle_deg(float(sine), std[SINE])
    if path == los:
        return PathEstimate("los", aoa_deg, 0.0, 0.0, 0.0, aoa_std_deg, 0.0, 0.0)

    _, doppler_hz, delay_s = map(float, related.apart[path, los])
    _, doppler_std_hz, delay_std_s = map(float, std)
    has_doppler, delay_alias_s = model.periods[DOPPLER] is not None, model.periods[DELAY]
    early_s = max(4 * delay_std_s, model.cell[DELAY] * (0.5 if cluttered else 0.005))
    if delay_alias_s and delay_s < -early_s:
        delay_s += delay_alias_s
    still_hz = max(STATIC_SIGMAS * doppler_std_hz, _STILL_CELLS[cluttered] * model.cell[DOPPLER])
    kind: Kind = "moving" if abs(doppler_hz) > still_hz else "static"
    return PathEstimate(
        kind if has_doppler else None,
        aoa_deg,
        doppler_hz if has_doppler else None,
        delay_s if delay_alias_s else None,
        decibels(related.power[path] / related.power[los]),
        aoa_std_deg,
        doppler_std_hz if has_doppler else None,
        delay_std_s if delay_alias_s else None,
    )
