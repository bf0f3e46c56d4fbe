"""From a target's state to the track that a user reads."""

import math
from dataclasses import dataclass, replace

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Real
from isac.testbed.tracking.geometry import Geometry, inside_m
from isac.testbed.tracking.matched import Window
from isac.testbed.tracking.result import Track, Update
from isac.testbed.tracking.site import Site
from isac.testbed.tracking.target import Target
from isac.testbed.tracking.view import View

SPECTRUM_BINS = 65
# A swinging foot: 4 m/s, on both legs of the path.
_FASTEST_LIMB_M_S = 8.0
# An echo's centre is this far from the trunk's, along each axis, and no averaging removes that.
_CENTRE_M = 0.04
_SOON_S = 0.01


@dataclass(frozen=True, eq=False)
class Sighting:
    """A target at one time.

    Attributes:
        mean: x, y and their rates, with ``covariance``.
        bias_m: the errors along and across the bearing that the covariance does not hold.
        rate_m_s: as the first link measured it in this update alone, or NaN.
        heard: the track's fields that come from its echo, and not from its state.
    """

    mean: Real
    covariance: Real
    bias_m: tuple[float, float]
    rate_m_s: float
    heard: Track


@dataclass(frozen=True, eq=False)
class Viewpoint:
    """The link to which angles, Dopplers and delays refer, and what the site's links can tell."""

    geometry: Geometry
    wavelength_m: float
    has_angles: bool
    has_delays: bool
    has_places: bool


def spectrum_span_m_s(window: Window) -> float:
    return min(_FASTEST_LIMB_M_S, window.frame_alias_m_s / 2)


def sightings(targets: list[Target], view: View, fresh: bool) -> list[Sighting]:
    """``fresh`` says whether the view is this update's, and so gives spectra and breathing."""
    if not targets:
        return []
    window, means = view.window, np.array([target.mean for target in targets])
    sine, path_m, _ = view.geometry.measure(*means.view(complex).T)
    spectra: list[list[float]] = [[] for _ in targets]
    if fresh:
        rates_m_s = np.linspace(1, -1, SPECTRUM_BINS) * spectrum_span_m_s(window)
        heights = window.micro_doppler(sine, path_m, rates_m_s).astype(float)
        floor = np.sort(heights, axis=1)[:, SPECTRUM_BINS // 4, None] / math.log(4 / 3)
        spectra = (10 * np.log10(1 + heights / (floor + 1e-30))).round(1).tolist()
    found = []
    for number, target in enumerate(targets):
        if not target.stands:
            target.breathing.forget()
        elif fresh:
            target.breathing.watch(window, float(sine[number]), float(path_m[number]))
        level = target.levels.get(view.key)
        rate_m_s = target.rates_m_s.get(view.key, math.nan) if fresh else math.nan
        heard = Track(
            target.id or 0,
            power_db=10 * math.log10(level) if level else None,
            coasting=not target.seen,
            breathing_hz=target.breathing.rate_hz,
            spectrum_db=tuple(spectra[number]),
        )
        found.append(
            Sighting(target.mean, target.covariance, view.bias_m(target.place), rate_m_s, heard)
        )
    return found


def track_of(sighting: Sighting, ahead_s: float, viewpoint: Viewpoint, site: Site) -> Track | None:
    """The track so much later. It is None in an area that is ignored."""
    geometry, (x_m, y_m, vx_m_s, vy_m_s) = viewpoint.geometry, sighting.mean.tolist()
    velocity = complex(vx_m_s, vy_m_s)
    place = complex(x_m, y_m) + ahead_s * velocity
    if viewpoint.has_places and site.area_m:
        left, right, near, far = site.area_m
        place = complex(min(max(place.real, left), right), min(max(place.imag, near), far))
    if viewpoint.has_places and any(inside_m(each, np.array(place)) >= 0 for each in site.ignore_m):
        return None
    forward = np.eye(2, 4) + ahead_s * np.eye(2, 4, 2)
    spread = forward @ sighting.covariance @ forward.T + _CENTRE_M**2 * np.eye(2)
    places = np.array([place, place + _SOON_S * velocity])
    sines, (path_m, _), (rate_m_s, _) = geometry.measure(places, np.array(velocity)).tolist()
    if not (viewpoint.has_angles or math.isnan(sighting.rate_m_s)):
        rate_m_s = sighting.rate_m_s  # the particles have nothing else, and only lag behind it
    track = replace(sighting.heard, doppler_hz=-rate_m_s / viewpoint.wavelength_m)
    if viewpoint.has_delays:
        track = replace(track, delay_s=path_m / LIGHT_M_S)
    towards = place - geometry.array
    range_m = abs(towards) + 1e-9
    along = np.array([towards.real, towards.imag]) / range_m
    for direction, error_m in zip((along, (-along[1], along[0])), sighting.bias_m, strict=True):
        spread += error_m**2 * np.outer(direction, direction)
    if viewpoint.has_angles:
        now_deg, soon_deg = (math.degrees(math.asin(sine)) for sine in sines)
        across_m = math.sqrt(max(np.trace(spread) - along @ spread @ along, 0.0))
        track = replace(
            track,
            aoa_deg=now_deg,
            aoa_std_deg=math.degrees(math.atan2(across_m, range_m)),
            aoa_rate_deg_s=(soon_deg - now_deg) / _SOON_S,
        )
    if not viewpoint.has_places:
        return track
    (xx, xy), (_, yy) = spread.tolist()
    return replace(
        track,
        x_m=place.real,
        y_m=place.imag,
        vx_m_s=vx_m_s,
        vy_m_s=vy_m_s,
        position_std_m=math.sqrt(xx + yy),
        covariance_m2=(xx, xy, yy),
    )


@dataclass(frozen=True, eq=False)
class Step:
    """An update before its tracks are made, and the time of its sightings."""

    update: Update
    time_s: float
    viewpoint: Viewpoint | None
    sightings: dict[Target, Sighting]

    def reported(self, site: Site) -> Update:
        if self.viewpoint is None:
            return self.update
        ahead_s = self.update.time_s - self.time_s
        people = sorted(self.sightings.values(), key=lambda each: each.heard.id)
        tracks = (track_of(each, ahead_s, self.viewpoint, site) for each in people if each.heard.id)
        return replace(self.update, tracks=tuple(track for track in tracks if track))
