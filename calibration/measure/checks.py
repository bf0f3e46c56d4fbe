"""The tests that a measurement must pass before it is believed."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from isac.calibration import acceptance
from isac.calibration.errors import CalibrationError
from isac.calibration.solve.band import BandFit
from isac.calibration.solve.solver import Solution
from isac.calibration.sources.readings import Delays, Mask, Readings, Real
from isac.drivers.interface.array import Complex


@dataclass(frozen=True)
class Shift:
    """How two views of the source differ.

    Attributes:
        angle_deg: the change of direction that explains most of the difference.
        significant: whether that is far more than the rest of the difference could mimic.
        misfit: the rms of that rest, as a share of the signal.
    """

    angle_deg: float
    significant: bool
    misfit: float


def shift(early: Complex, late: Complex, live: Mask, cycles: Real, aoa_deg: float) -> Shift:
    """Fit ``late = early × a phase ramp``, with a free factor for each chain.

    ``cycles`` holds the elements' positions in wavelengths.
    """
    early, late = (
        view * live / np.linalg.norm(view * live, axis=1, keepdims=True) for view in (early, late)
    )
    cross = early.conj() * late
    centre, reach = 0.0, min(0.5 / np.abs(np.diff(cycles)).min(), 1.0)
    for _ in range(3):
        sines = centre + np.linspace(-reach, reach, 257)
        match = np.abs(np.exp(2j * np.pi * np.outer(sines, cycles)) @ cross.T).mean(axis=1)
        centre, reach = sines[match.argmax()], reach / 128

    lost = max(1 - match.max() ** 2, 1e-12)
    power = np.abs(early) ** 2
    lever = np.sum(power * (2 * np.pi * (cycles - (power @ cycles)[:, None])) ** 2)
    freedom = max(2 * int(live.sum()) - 5, 1)
    std = np.sqrt(2 * lost / freedom / max(lever, 1e-12))
    moved_deg = np.degrees(np.arcsin(np.clip(np.sin(np.radians(aoa_deg)) + centre, -1, 1)))
    significant = abs(centre) > stdtrit(freedom, 1 - acceptance.FALSE_MOVEMENT / 2) * std
    return Shift(float(moved_deg - aoa_deg), bool(significant), float(np.sqrt(lost)))


def require_heard(readings: Readings) -> None:
    if lost := np.count_nonzero(readings.snr < acceptance.LEAST_DWELL_SNR):
        raise CalibrationError(
            "too little signal",
            f"the source was lost in the noise in {lost} of {len(readings)} dwells; keep it on and "
            "in view, raise its power, and let a tone warm up so that it stays in the band",
        )


def require_responsive(readings: Readings, solution: Solution) -> None:
    """Refuse an array that ignores its codes. Later checks could take that for a moving source."""
    for chain in (0, 1):
        ratio = readings.ratio[readings.tested == chain]
        if (
            solution.residual > acceptance.WORST_MISFIT
            and ratio.std() < acceptance.FLAT_RESPONSE * abs(ratio.mean())
        ):
            raise CalibrationError(
                "bad fit",
                f"chain {chain} gives the same output whatever its phase codes, so they are not "
                "latched, or the signal leaks past the array; run `isac doctor`",
            )


def require_still(change: Shift, allowed_deg: float) -> None:
    if change.significant and abs(change.angle_deg) > allowed_deg:
        raise CalibrationError(
            "the source moved",
            f"its direction changed by {change.angle_deg:+.1f}° during the measurement; fix the "
            "source and the array in place, and keep people away from them",
        )


def require_fit(solution: Solution) -> None:
    if solution.residual > max(
        acceptance.WORST_MISFIT, acceptance.MISFIT_OVER_NOISE * solution.noise_residual
    ):
        raise CalibrationError(
            "bad fit",
            f"{min(solution.residual, 1):.0%} of the readings does not fit, and noise explains "
            f"{solution.noise_residual:.1%}. Either something moved (the source, or a person "
            "near it), or the array does not follow its codes; keep the room still, and run "
            "`isac doctor`",
        )


def require_precise(solution: Solution, allowed_deg: float = acceptance.WORST_STD_DEG) -> None:
    if not solution.phase_std_deg <= allowed_deg:
        raise CalibrationError(
            "too little signal",
            f"noise leaves the phases uncertain by {solution.phase_std_deg:.1f}°, and the limit is "
            f"{acceptance.WORST_STD_DEG:g}°; raise the source's power, or bring it closer",
        )


def require_direct(delays: Delays | None) -> None:
    if delays and delays.early_power > 10 ** (acceptance.EARLY_POWER_DB / 10):
        raise CalibrationError(
            "bad fit",
            "the strongest path is not the first to arrive, so it is an echo; clear the line of "
            "sight, and aim the source at the array",
        )


def require_separable(fit: BandFit) -> None:
    if not fit.echo_power < 10 ** (acceptance.WORST_BAND_ECHO_DB / 10):
        raise CalibrationError(
            "bad fit",
            "across the band the elements show no steady direct path. Either the echoes are as "
            "strong as it, or hopping changes the phase between the chains; clear the line of "
            "sight, bring the source closer, or calibrate on one carrier",
        )
    if (std_deg := np.degrees(np.sqrt(fit.noise_variance / 2))) > acceptance.WORST_STD_DEG:
        raise CalibrationError(
            "bad fit",
            f"the hops scatter so much that the phases are uncertain by {std_deg:.1f}°; keep the "
            "room still, raise the source's power, and check that hopping keeps the phase between "
            "the chains",
        )
