"""Where each person truly was, and at which angle, delay and Doppler that puts their trunk."""

import math
from datetime import datetime

import numpy as np

from isac.drivers.support.storage import StrPath
from isac.testbed.analysis.inputs import Inputs
from isac.testbed.dsp.base import LIGHT_M_S, Real
from isac.testbed.evaluation import Rules, reference, truth_of
from isac.testbed.export.netcdf import Dataset
from isac.testbed.frontend import Snapshots
from isac.testbed.scoring import Truth
from isac.testbed.tracking import Site, Update
from isac.testbed.tracking.geometry import Geometry

# Velocities are taken over so long, which smooths the jitter of a measured truth.
_VELOCITY_S = 0.06


def find_truth(
    inputs: Inputs, file: StrPath | None, offset_s: float, epoch: datetime | None
) -> Truth | None:
    """That of the file, or else of the run's emulated room, on the input's clock."""
    rules = Rules(truth_offset_s=offset_s)
    if (found := truth_of(inputs, file, rules)) is None:
        return None
    return reference(inputs, *found, [Update(0.0, utc=epoch)], rules).truth


def add_labels(dataset: Dataset, truth: Truth, site: Site, window: Snapshots, time_s: Real) -> None:
    """Somebody who is absent has NaN."""
    known, places_m = truth.known(time_s), truth.places_m(time_s)
    dataset.add("truth_known", "time", known.astype(np.int8), "", "1 where the truth covers it")
    if not places_m.size:
        return
    places_m = np.where(known[:, None, None], places_m, np.nan)
    labels = {"x": (places_m[..., 0], "m"), "y": (places_m[..., 1], "m")}
    (link,) = site.links
    if link.source_at_m or (
        link.source_m and (window.axes.has_angles or link.source_deg is not None)
    ):
        geometry = Geometry.of(link, site.area_m, math.degrees(math.asin(window.los_sine)))
        early, late = (truth.places_m(time_s + side * _VELOCITY_S / 2) for side in (-1, 1))
        place, velocity = np.array([places_m, (late - early) / _VELOCITY_S]) @ np.array([1, 1j])
        sine, path_m, rate_m_s = geometry.measure(place, velocity)
        labels["angle"] = np.degrees(np.arcsin(sine)), "degree"
        labels["delay"] = path_m / LIGHT_M_S, "s"
        labels["doppler"] = -rate_m_s / window.axes.wavelength_m, "Hz"
    for name, (values, units) in labels.items():
        dataset.add(f"true_{name}", "time person", values, units, f"true {name} of the trunk")
