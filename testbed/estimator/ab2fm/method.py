"""The two stages in order, and what a user should be told about their result."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from isac.testbed.dsp.frames import Frames
from isac.testbed.estimator.ab2fm.angles import find_angles, virtual_array
from isac.testbed.estimator.ab2fm.spectrum import DopplerDelayMap, Spectrum
from isac.testbed.estimator.result import Estimate, Kind, PathEstimate

# A path is static when its Doppler is under this share of one snapshot's resolution.
_STATIC_SHARE = 0.1
# A path with this much of its energy in one frame of the sweep shows almost no Doppler.
_BLIND_SHARE = 0.99


def estimate_ab2fm(frames: Frames, paths: int | None = None) -> Estimate:
    """Angles and powers from the S-frames, then each path's Doppler and delay from the C-frames.

    ``paths`` counts the LoS too. Without it, they are counted from the S-frames' eigenvalues.
    """
    array = virtual_array(frames)
    angles = find_angles(array, paths)
    if angles is None:
        return Estimate(warnings=("no signal: the S-frames look like noise alone",))
    found = [
        PathEstimate(None, float(aoa_deg), power_db=float(10 * np.log10(power / angles.power[0])))
        for aoa_deg, power in zip(angles.aoa_deg, angles.power, strict=True)
    ]
    found[0] = replace(found[0], kind="los", doppler_hz=0.0, delay_s=0.0)
    result = Estimate(tuple(found), snr_db=float(10 * np.log10(angles.power[0] / angles.noise)))
    if paths is not None and len(found) < paths:
        warning = f"the angle spectrum shows only {len(found)} of the {paths} paths asked for"
        result = replace(result, warnings=(warning,))
    if frames.c_symbols is None:
        return result
    spectrum = Spectrum.of(frames, float(angles.aoa_deg[0]), array.order(paths))
    return _with_doppler_and_delay(result, spectrum)


def _with_doppler_and_delay(result: Estimate, spectrum: Spectrum) -> Estimate:
    paths, warnings = [result.paths[0]], list(result.warnings)
    has_delay = len(spectrum.band.position) > 1
    static_hz = _STATIC_SHARE / (spectrum.span * spectrum.interval_s)
    for path in result.paths[1:]:
        assert path.aoa_deg is not None
        aoa_deg, doppler_hz, delay_s = spectrum.peak(path.aoa_deg)
        kind: Kind = "static" if abs(doppler_hz) < static_hz else "moving"
        paths.append(
            PathEstimate(kind, aoa_deg, doppler_hz, delay_s if has_delay else None, path.power_db)
        )
        energy = abs(np.concatenate(spectrum.responses(aoa_deg))) ** 2
        if energy.max() >= _BLIND_SHARE * energy.sum():
            warnings.append(
                f"the path at {aoa_deg:.1f}° shows in one frame of each sweep, so its Doppler is "
                "unreliable; use --method joint"
            )
    return replace(
        result,
        paths=tuple(paths),
        warnings=tuple(warnings),
        doppler_alias_hz=1 / spectrum.interval_s,
        delay_alias_s=1 / spectrum.band.step_hz if has_delay else None,
    )


def doppler_delay_maps(
    frames: Frames, aoa_deg: ArrayLike, least_points: int = 256
) -> list[DopplerDelayMap]:
    """A map for each path but the LoS. ``aoa_deg`` lists all the paths, the LoS first."""
    los_deg, *others_deg = np.asarray(aoa_deg, dtype=float).tolist()
    spectrum = Spectrum.of(frames, los_deg, 1 + len(others_deg))
    return [spectrum.map(angle, least_points) for angle in others_deg]
