"""The baselines that sense people, as trackers. Each keeps the whole input and works at its end."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from isac.testbed.baselines.farsense import farsense
from isac.testbed.baselines.indotrack import indotrack, located
from isac.testbed.baselines.jump import jump
from isac.testbed.baselines.packets import WINDOW_S, Packets
from isac.testbed.baselines.widar2 import widar2
from isac.testbed.estimator import Frames, FramesError
from isac.testbed.tracking import Site, Track, Update

_FEWEST_WINDOWS, _FEWEST_PACKETS = 3, 8
_BREATH_STEP_S, _SHORTEST_BREATHING_S = 0.02, 4.0


class _Baseline:
    """``people`` is how many it is told there are."""

    def __init__(self, site: Site, people: int | None = None) -> None:
        self.site, self.people = site, people or 1
        self._notes = [] if people else ["this tracker cannot count, and follows one person"]
        self._los_deg: float | None = None
        self._kept: dict[int, list[Frames]] = defaultdict(list)

    def feed(self, frames: Frames, link: int = 0) -> list[Update]:
        """C-frames are of use only if their beams are fixed. Otherwise one is kept, to say so."""
        if frames.s_symbols is None and frames.c_weights is not None:
            self._kept[link] = self._kept[link] or [frames]
        elif frames.s_symbols is None or frames.c_symbols is None:
            self._kept[link].append(frames)
        else:
            self._kept[link].append(frames.select(c=np.zeros(len(frames.c_symbols), bool)))
        return []

    def finish(self) -> list[Update]:
        began_s = time.perf_counter()
        updates = self._work() if self._kept else []
        each_s = (time.perf_counter() - began_s) / max(len(updates), 1)
        shared = Update(0.0, each_s, tuple(self._notes), los_aoa_deg=self._los_deg)
        return [
            replace(shared, time_s=each.time_s, tracks=tuple(filter(self._reported, each.tracks)))
            for each in updates
        ]

    def _work(self) -> list[Update]:
        raise NotImplementedError

    def _packets(self, link: int) -> Packets:
        kept = self._kept[link]
        stage = "s_" if any(frames.s_symbols is not None for frames in kept) else "c_"
        parts = [frames for frames in kept if f"{stage}symbols" in frames.arrays()]
        keys = [key for key in parts[0].arrays() if key.startswith(stage)]
        whole: dict[str, Any] = {
            key: np.concatenate([part.arrays()[key] for part in parts]) for key in keys
        }
        packets = Packets.of(replace(parts[0], **whole))
        if np.ptp(packets.time_s) < _FEWEST_WINDOWS * WINDOW_S:
            raise FramesError(
                f"its S-frames or packets last {np.ptp(packets.time_s):.2g} s, and this tracker "
                f"needs {_FEWEST_WINDOWS * WINDOW_S:.1f} s; record for longer, with tracking on"
            )
        return packets

    def _moving(self, link: int) -> Packets:
        packets = self._packets(link)
        if packets.interval_s > WINDOW_S / _FEWEST_PACKETS:
            raise FramesError(
                f"its packets are {packets.interval_s:.2g} s apart, and this tracker needs "
                f"{_FEWEST_PACKETS / WINDOW_S:g} a second"
            )
        return packets

    def _one_link(self, method: Callable[..., list[Update]]) -> list[Update]:
        packets = self._moving(0)
        geometry, self._los_deg = packets.geometry(self.site), packets.los_deg
        if len(self.site.links) > 1:
            self._notes.append("this tracker uses only the first link")
        if geometry is None:
            self._notes.append("no positions: the array's geometry or the source is unknown")
        change = geometry.track_in_room if geometry else lambda track: _known(track, packets)
        updates = method(packets, self.people, geometry)
        return [replace(each, tracks=tuple(map(change, each.tracks))) for each in updates]

    def _reported(self, track: Track) -> bool:
        x_m, y_m = track.x_m, track.y_m
        return (
            x_m is None
            or y_m is None
            or not any(
                left <= x_m <= right and near <= y_m <= far
                for left, right, near, far in self.site.ignore_m
            )
        )


class Widar2(_Baseline):
    def _work(self) -> list[Update]:
        return self._one_link(widar2)


class Jump(_Baseline):
    def _work(self) -> list[Update]:
        return self._one_link(jump)


class IndoTrack(_Baseline):
    def _work(self) -> list[Update]:
        links = []
        for link in range(len(self.site.links) if self.people == 1 else 1):
            packets = self._moving(link)
            updates = [
                replace(each, tracks=tuple(_known(track, packets) for track in each.tracks))
                for each in indotrack(packets, self.people)
            ]
            links.append((updates, packets.geometry(self.site, link), packets.wavelength_m))
        usable = [(found, at, length) for found, at, length in links if at and found[0].tracks]
        if len(usable) > 1:
            return located(usable)
        self._notes.append("no positions: this tracker needs two links for them, and one person")
        return links[0][0]


class FarSense(_Baseline):
    def _work(self) -> list[Update]:
        packets = self._packets(0)
        time_s = packets.time_s
        if np.ptp(time_s) < _SHORTEST_BREATHING_S:
            raise FramesError(f"a breathing rate takes {_SHORTEST_BREATHING_S:g} s; record longer")
        even_s = np.arange(time_s[0], time_s[-1], max(packets.interval_s, _BREATH_STEP_S))
        csi = packets.csi[np.searchsorted(time_s, even_s - 1e-9)]
        rate_hz = farsense(replace(packets, csi=csi, time_s=even_s))
        tracks = () if rate_hz is None else (Track(1, breathing_hz=rate_hz),)
        return [Update(float(time_s[-1]), tracks=tracks)]


def _known(track: Track, packets: Packets) -> Track:
    """With no geometry, its angle is that of an assumed array, and is not reported."""
    return track if packets.manifold else replace(track, aoa_deg=None)
