"""What the monitor keeps of the tracker's updates, in the form that the page draws."""

import base64
from collections import deque
from dataclasses import asdict
from typing import Any

import numpy as np

from isac.testbed.monitor.wire import MOST_TRACKS, Truth
from isac.testbed.report.tables import TRACK_COLUMNS, track_rows
from isac.testbed.report.tracks.layout import covariance_of, labels_of, links_of
from isac.testbed.tracking import Track, Update

# Ten seconds of the paper's cycles, in which one can still tell a step from the next.
KEPT_UPDATES = 150
_LEVELS_PER_DB = 2
_DRAWN = ("id", "x_m", "y_m", "aoa_deg", "doppler_hz", "delay_s", "coasting")


class People:
    """The latest updates of one run, or of one point of a campaign."""

    def __init__(self) -> None:
        self._steps: deque[dict[str, Any]] = deque(maxlen=KEPT_UPDATES)
        self._latest: dict[str, Any] = {}
        self._point = 0

    def add(self, update: Update, truth: Truth | None, point: int = 0) -> None:
        """Each ``point`` numbers its tracks from 1 again, and may have its own clock."""
        if point != self._point or (self._steps and update.time_s <= self._steps[-1]["time_s"]):
            self._steps.clear()
        self._point = point
        self._steps.append(
            {
                "number": self._steps[-1]["number"] + 1 if self._steps else 0,
                "time_s": update.time_s,
                "shadowed": update.shadowed,
                "span_hz": update.doppler_span_hz,
                "tracks": [_drawn(track) for track in update.tracks[:MOST_TRACKS]],
                "truth_m": truth.people_m if truth else [],
            }
        )
        self._latest = {
            "links": [asdict(link) for link in links_of(update)],
            "labels": [asdict(label) for label in labels_of(update)],
            "ignore_m": update.ignore_m,
            "area_m": update.area_m,
            "furniture_m": truth.furniture_m if truth else [],
            "columns": TRACK_COLUMNS,
            "rows": track_rows(update),
            "warnings": update.warnings,
        }

    def snapshot(self) -> dict[str, Any] | None:
        """None for a run that tracks nobody."""
        return {**self._latest, "steps": list(self._steps)} if self._steps else None


def _drawn(track: Track) -> dict[str, Any]:
    """The page asks for every step several times a second, so each level takes one byte."""
    levels = np.rint(np.clip(track.spectrum_db, 0, 255 / _LEVELS_PER_DB) * _LEVELS_PER_DB)
    spectrum = base64.b64encode(levels.astype(np.uint8).tobytes()).decode()
    drawn = {name: getattr(track, name) for name in _DRAWN}
    return drawn | {"covariance_m2": covariance_of(track), "spectrum": spectrum}
