"""The baselines that estimate paths, on any frames that they can use.

They assume even steps in time and frequency, and some a uniform linear array. Each is given the
part of the frames that has this form.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline

from isac.testbed import baselines
from isac.testbed.baselines.jump import advance
from isac.testbed.baselines.packets import Packets
from isac.testbed.baselines.spectra import Grid, strongest_beam, tones
from isac.testbed.dsp.base import Complex, Integer, Real
from isac.testbed.estimator import Estimate, Frames, FramesError, estimate

# Their covariances over time grow with the square of this.
_MOST_PACKETS, _FEWEST_PACKETS, _FEWEST_SUBCARRIERS = 256, 16, 8
# The least correlation between the steering vectors of a uniform array and the real ones.
_ALIKE = 0.9


@dataclass(frozen=True)
class _Baseline:
    """
    Attributes:
        uniform: it needs a uniform linear array.
        by_angle: it tells paths apart by angle alone, so it needs more antennas than paths.
        movers_only: it gives no static path, and so no LoS.
    """

    method: Callable[[Complex, Grid, int, int], Estimate]
    uniform: bool = True
    by_angle: bool = False
    movers_only: bool = False

    def __call__(self, frames: Frames, paths: int | None) -> Estimate:
        """Of ``paths``, all but the LoS are taken to move. Without it, ``joint`` counts them."""
        packets = Packets.of(frames)
        rows = _longest_even_run(packets.time_s, tolerance=0.5)[:_MOST_PACKETS]
        if len(rows) < _FEWEST_PACKETS or len(packets.subcarrier_hz) < _FEWEST_SUBCARRIERS:
            raise FramesError(
                f"this method needs {_FEWEST_PACKETS} evenly spaced S-frames or packets, of "
                f"{_FEWEST_SUBCARRIERS} subcarriers or more"
            )
        warnings = []
        if len(rows) < len(packets.time_s):
            warnings.append(
                f"this method used {len(rows)} of the {len(packets.time_s)} frames; use --window"
            )
        packets = replace(packets, csi=packets.csi[rows], time_s=packets.time_s[rows])
        csi, spacing_hz = _even_band(packets)
        csi, wavelengths = _uniform_part(csi, packets) if self.uniform else (csi, 0.5)
        static, moving = (1, paths - 1) if paths else _counted(frames)
        if self.by_angle and static + moving >= csi.shape[1]:
            moving = min(moving, csi.shape[1] - 2)
            static = csi.shape[1] - 1 - moving
            warnings.append(f"{csi.shape[1]} antennas let this method seek {static + moving} paths")
        if not (moving if self.movers_only else static + moving):
            return Estimate(warnings=(*warnings, "there is no path for this method to seek"))
        frame_s = float(np.ptp(packets.time_s)) / (len(rows) - 1)
        found = self.method(csi, Grid(frame_s, spacing_hz, wavelengths), static, moving)
        return Estimate(
            found.paths, tuple(warnings), doppler_alias_hz=1 / frame_s, delay_alias_s=1 / spacing_hz
        )


h_music = _Baseline(baselines.h_music, by_angle=True)
spotfi = _Baseline(baselines.spotfi)
dyn_music = _Baseline(baselines.dyn_music)
mtde = _Baseline(baselines.mtde, by_angle=True, movers_only=True)
m_cacc = _Baseline(baselines.m_cacc, uniform=False, movers_only=True)
t_csi_r = _Baseline(baselines.t_csi_r, uniform=False, movers_only=True)


def _counted(frames: Frames) -> tuple[int, int]:
    kinds = [path.kind for path in estimate(frames).paths]
    return len(kinds) - kinds.count("moving"), kinds.count("moving")


def _longest_even_run(points: Real, tolerance: float) -> Integer:
    """The most neighbours whose steps are all within this share of the usual one."""
    steps = np.diff(points)
    breaks = np.flatnonzero(abs(steps / np.median(steps) - 1) > tolerance) + 1
    return max(np.split(np.arange(len(points)), breaks), key=np.size)


def _even_band(packets: Packets) -> tuple[Complex, float]:
    """Gaps are interpolated, once the strongest path is at zero delay and the channel is smooth."""
    csi, offset_hz = packets.csi, packets.subcarrier_hz
    spacing_hz = float(np.median(np.diff(offset_hz)))
    even_hz = np.arange(offset_hz[0], offset_hz[-1] + spacing_hz / 100, spacing_hz)
    if len(even_hz) == len(offset_hz) and np.allclose(even_hz, offset_hz, 0, spacing_hz / 100):
        return csi, spacing_hz
    aligned = csi * advance(strongest_beam(csi).conj() @ csi, offset_hz)[:, None]
    return np.asarray(CubicSpline(offset_hz, aligned.astype(complex), axis=2)(even_hz)), spacing_hz


def _uniform_part(csi: Complex, packets: Packets) -> tuple[Complex, float]:
    """The most antennas that are evenly spaced, without their gains, and their spacing."""
    if (array := packets.manifold) is None:
        raise FramesError("element_m: missing; this method needs the array's geometry")
    order = np.argsort(array.element_m)
    chosen = order[_longest_even_run(array.element_m[order], tolerance=0.1)]
    gains, sines = array.vectors(0.0)[chosen], np.linspace(-0.8, 0.8, 33)
    if len(chosen) > 1 and gains.all():
        spacing = np.ptp(array.element_m[chosen]) / (len(chosen) - 1) / packets.wavelength_m
        real = packets.steering(sines)[:, chosen] / gains
        alike = abs(np.sum(real * tones(spacing * sines, len(chosen)), axis=1)) / abs(real).sum(1)
        if alike.min() > _ALIKE:
            return csi[:, chosen] / gains[:, None], float(spacing)
    raise FramesError(
        "element_m, steering: this method needs a uniform linear array, and this is none; "
        "m-cacc and t-csi-r take any array"
    )
