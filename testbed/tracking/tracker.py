"""The tracker: cutter, detector, associator, filter, initiator and deleter, put together."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S
from isac.testbed.estimator import Frames
from isac.testbed.tracking import kalman
from isac.testbed.tracking.associator import UNKNOWN
from isac.testbed.tracking.blocks import Cutter
from isac.testbed.tracking.detection.router import Router
from isac.testbed.tracking.detection.scan import ANGLE, PATH, Scan, doppler_axis_hz
from isac.testbed.tracking.geometry import BistaticGeometry, direction, dot, unit
from isac.testbed.tracking.motion import BearingMotion, Motion, PlaneMotion, State, outer
from isac.testbed.tracking.result import Track, Update
from isac.testbed.tracking.site import Site
from isac.testbed.tracking.target import Target
from isac.testbed.tracking.track_manager import TrackManager

# In a narrower band the whole room lies in one delay cell, and its echoes bias a range by metres.
NARROWEST_BAND_HZ = 20e6
# Errors that averaging does not remove: the echo's centre is not the trunk's, and unresolved
# echoes pull the delays of the person and of the LoS by a share of a cell.
_CENTRE_M, _PULL_CELLS = 0.03, 0.012

SHADOWED = "the LoS is shadowed: someone stands between the source and the array"
_NO_GEOMETRY = "no angles or places: the beams are fixed or their geometry is unknown"
_NO_DISTANCE = "no places: the source's distance is not given"


class Tracker:
    """Follows people through a stream of frames, using none that comes later than an update."""

    def __init__(self, site: Site, *, smooth: bool = False) -> None:
        self._source_m, self._area_m = site.links[0].source_m, site.area_m
        self._cutter, self._router, self._manager = Cutter(), Router(), TrackManager()
        self._geometry: BistaticGeometry | None = None
        self._no_places: tuple[str, ...] = ()

    def feed(self, frames: Frames, link: int = 0) -> list[Update]:
        """The updates that these frames complete. Frames come in order, in pieces of any size."""
        return self._updates(self._cutter.feed(frames))

    def flush(self) -> list[Update]:
        """Say that a stage or the input has ended, and get the update of its last frames."""
        return self._updates(self._cutter.flush())

    def finish(self) -> list[Update]:
        """Say that the input has ended, and get every update that is left."""
        return self.flush()

    def _updates(self, blocks: Iterable[Frames]) -> list[Update]:
        updates, began_s = [], time.perf_counter()
        for block in blocks:
            update = self._update(block)
            ended_s = time.perf_counter()
            updates.append(replace(update, elapsed_s=ended_s - began_s))
            began_s = ended_s
        return updates

    def _update(self, block: Frames) -> Update:
        scan = self._settle_geometry(self._router.scan(block, self._cutter.scanning))
        geometry = self._geometry
        motion: Motion = PlaneMotion(geometry) if geometry else BearingMotion()
        self._manager.step(scan, motion, geometry)

        times = block.c_time_s if block.s_time_s is None else block.s_time_s
        assert times is not None
        time_s = float(np.nanmax(times))
        warnings = [*self._no_places, *scan.warnings, *([SHADOWED] if scan.shadowed else [])]
        if skipped := self._cutter.out_of_order:
            warnings.append(f"passed over {skipped} frames whose times repeat or run backwards")
            self._cutter.out_of_order = 0
        people = sorted((t for t in self._manager.targets if t.id), key=lambda t: t.id or 0)
        axis_hz = doppler_axis_hz(scan.wavelength_m, scan.rate_alias_m_s)
        return Update(
            time_s,
            warnings=tuple(warnings),
            tracks=tuple(self._track(target, motion, scan, time_s) for target in people),
            los_aoa_deg=None if scan.los_rad is None else math.degrees(scan.los_rad),
            source_at_m=(geometry.source.real, geometry.source.imag) if geometry else None,
            area_m=self._area_m,
            shadowed=bool(scan.shadowed),
            doppler_span_hz=float(axis_hz[-1]) if scan.spectrum else None,
        )

    def _settle_geometry(self, scan: Scan) -> Scan:
        """Place the source, or find why there are no places. A scan of nothing changes neither."""
        if scan.los_rad is None:
            if scan.spectrum or len(scan.points):
                self._set_geometry(None, _NO_GEOMETRY)
            return scan
        band_hz = LIGHT_M_S / (scan.path_cell_m or math.inf)
        if band_hz < NARROWEST_BAND_HZ:
            self._set_geometry(
                None,
                f"no places: a band of {band_hz / 1e6:.3g} MHz cannot resolve range, "
                f"which takes {NARROWEST_BAND_HZ / 1e6:g} MHz",
            )
            return scan.without_range()
        if self._source_m is None:
            self._set_geometry(None, _NO_DISTANCE)
        elif not (scan.shadowed and self._geometry):
            self._set_geometry(
                BistaticGeometry(self._source_m * direction(scan.los_rad), self._area_m)
            )
        return scan

    def _set_geometry(self, geometry: BistaticGeometry | None, *why_not: str) -> None:
        if (geometry is None) != (self._geometry is None):
            self._manager.targets.clear()  # their states are in the other coordinates
        self._geometry, self._no_places = geometry, why_not

    def _track(self, target: Target, motion: Motion, scan: Scan, time_s: float) -> Track:
        assert target.id is not None
        state = kalman.predict(target.state, motion, time_s - scan.time_s, kalman.WALKING_NOISE)
        aoa_rad, path_m, rate_m_s = motion.measure(state.mean).tolist()
        spread = kalman.expect(state, motion).covariance.diagonal()
        spectrum = scan.spectrum(aoa_rad, path_m) if scan.spectrum else np.zeros(0)
        track = Track(
            target.id,
            doppler_hz=-rate_m_s / scan.wavelength_m,
            delay_s=path_m / LIGHT_M_S if spread[PATH] < UNKNOWN**0.5 else None,
            power_db=10 * math.log10(target.power),
            coasting=target.misses > 0,
            breathing_hz=target.breathing.rate_hz,
            spectrum_db=tuple(spectrum.round(1).tolist()),
        )
        if spread[ANGLE] < 1:
            soon_rad = motion.measure(state.mean + 1e-3 * np.append(state.mean[2:], (0, 0)))[ANGLE]
            track = replace(
                track,
                aoa_deg=math.degrees(aoa_rad),
                aoa_std_deg=math.degrees(math.sqrt(spread[ANGLE])),
                aoa_rate_deg_s=math.degrees(soon_rad - aoa_rad) / 1e-3,
            )
        return _placed(track, state, self._geometry, scan) if self._geometry else track


def _placed(track: Track, state: State, geometry: BistaticGeometry, scan: Scan) -> Track:
    x_m, y_m, vx_m_s, vy_m_s = state.mean.tolist()
    along = unit(complex(x_m, y_m))
    slope = dot(geometry.gradient(complex(x_m, y_m)), along)
    pull_m = _PULL_CELLS * (scan.path_cell_m or 0.0) / max(slope, 0.2)
    spread = state.covariance[:2, :2] + _CENTRE_M**2 * np.eye(2) + pull_m**2 * outer(along)
    (xx, xy), (_, yy) = spread.tolist()
    return replace(
        track,
        x_m=x_m,
        y_m=y_m,
        vx_m_s=vx_m_s,
        vy_m_s=vy_m_s,
        position_std_m=math.sqrt(xx + yy),
        covariance_m2=(xx, xy, yy),
    )
