"""Each method as the study runs it: what it is given, and what it is asked for."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np

from experiments.simulation import BENCHMARK, RoomLink
from isac.testbed import track
from isac.testbed.baselines import Geometry
from isac.testbed.baselines.packets import Echo
from isac.testbed.estimator import Frames, estimate
from isac.testbed.scoring import SETTLING_S
from isac.testbed.tracking import Link, Site, Track, Update

# As a bench repeats them while it follows people. Neither lets a walker's foot alias.
S_FRAME_S, PACKET_S = 1e-3, 2 * BENCHMARK.frame_s
# The estimators keep nothing from cycle to cycle, so a few cycles stand for all.
_ESTIMATED_CYCLES = 4
# ab2fm is told to look for the LoS, the people, and so many more paths.
_SPARE_PATHS = 3


@dataclass(frozen=True)
class Run:
    """One room at one SNR. Each kind of input is simulated when it is first asked for."""

    link: RoomLink
    duration_s: float
    packet_s: float = PACKET_S

    @property
    def people(self) -> int:
        return len(self.link.room.people)

    @property
    def site(self) -> Site:
        return Site((Link(source_m=self.link.room.distance_m),), self.link.room.area_m)

    @cached_property
    def packets(self) -> Frames:
        time_s, system = np.arange(0, self.duration_s, self.packet_s), self.link.system
        csi, band_hz = self.link.packets(time_s), system.subcarrier_hz
        return Frames.from_csi(system.carrier_hz, band_hz, csi, time_s, element_m=system.element_m)

    @cached_property
    def s_frames(self) -> Frames:
        return self.link.s_frames(np.arange(0, self.duration_s, S_FRAME_S))

    @cached_property
    def cycles(self) -> list[Frames]:
        last_s = self.duration_s - self.link.cycle_s
        return list(map(self.link.cycle, np.linspace(SETTLING_S, last_s, _ESTIMATED_CYCLES)))


Work: TypeAlias = tuple[Callable[[], list[Update]], float]
"""A method with its input, ready to be timed, and the seconds that this input covers."""


def tracked(tracker: str, run: Run) -> Work:
    """Ours gets the bench's S-frames, and a baseline a digital array's packets."""
    frames = run.s_frames if tracker.startswith("isac") else run.packets
    follow = partial(track, frames, site=run.site, tracker=tracker, people=run.people)
    return lambda: list(follow()), run.duration_s


def _estimator(method: str, paths: int | None, run: Run) -> Work:
    cycles, count = run.cycles, paths and paths + run.people
    work = partial(_by_cycle, cycles, method, count, run)
    return lambda: list(work()), len(cycles) * run.link.cycle_s


def _by_cycle(cycles: list[Frames], method: str, paths: int | None, run: Run) -> Iterator[Update]:
    """The movers of the largest cross-sections inside the walls, as Widar2.0 and JUMP pick them."""
    for frames in cycles:
        assert frames.s_time_s is not None
        found, people = estimate(frames, method, paths).paths, []
        geometry = Geometry.of(run.site, los_deg=(found[0].aoa_deg or 0.0) if found else 0.0)
        assert geometry is not None
        for path in found:
            if path.kind == "moving" and path.aoa_deg is not None and path.delay_s is not None:
                sine, power = (
                    math.sin(math.radians(path.aoa_deg)),
                    10 ** ((path.power_db or 0) / 10),
                )
                echo = Echo(sine, path.delay_s, path.doppler_hz or 0.0, power)
                if person := echo.as_person(geometry):
                    place = person.position(geometry)
                    mover = Track(
                        0, place.real, place.imag, aoa_deg=path.aoa_deg, doppler_hz=path.doppler_hz
                    )
                    people.append((person.power, mover))
        largest = sorted(people, key=lambda each: -each[0])[: run.people]
        middle_s = frames.s_time_s.min() + run.link.cycle_s / 2
        yield Update(float(middle_s), tracks=tuple(mover for _, mover in largest))


METHODS: dict[str, Callable[[Run], Work]] = {
    "isac track": partial(tracked, "isac"),
    "isac track --smooth": partial(tracked, "isac-smooth"),
    "joint": partial(_estimator, "joint", None),
    "ab2fm": partial(_estimator, "ab2fm", 1 + _SPARE_PATHS),
    **{name: partial(tracked, name) for name in ("indotrack", "widar2", "jump")},
}
