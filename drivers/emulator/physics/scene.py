"""The scene file: the truth that an emulated bench is set in."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from isac.drivers.emulator.elements import ElementErrors
from isac.drivers.emulator.physics.room import Room
from isac.drivers.emulator.physics.room.clutter import Curtain, Door, Fan, Lamp
from isac.drivers.emulator.physics.room.keys import PlaceOrPoint, point
from isac.drivers.emulator.physics.room.tables import (
    MOST_PEOPLE,
    NEEDS_3D,
    SceneMove,
    ScenePerson,
    SceneRoom,
)
from isac.drivers.emulator.physics.traced import TracedPathsOrFile
from isac.drivers.emulator.physics.ue_behaviour import UeBehaviour, UeSignal
from isac.drivers.interface.settings import CarrierHz
from isac.drivers.support.storage import StrPath
from isac.drivers.support.userfile import Section, load, parse

MOST_PATHS = 1000
_MOST_OF_A_KIND = 50
_CLUTTER = ("fan", "door", "curtain", "lamp")
_NEAREST_UE_M = 0.1
_LONGEST_DELAY_S = 1e-3


def _in_seconds(delay_s: float) -> float:
    if abs(delay_s) > _LONGEST_DELAY_S:
        raise ValueError(f"{delay_s:g} s is over a millisecond; write 70 ns as 70e-9")
    return delay_s


Delay = Annotated[float, AfterValidator(_in_seconds)]
Decibels = Annotated[float, Field(ge=-200, le=100)]
Ppm = Annotated[float, Field(ge=-1000, le=1000)]


class ScenePath(Section):
    """One path. Its phase is drawn from the seed unless it is given."""

    aoa_deg: float = Field(ge=-90, le=90)
    delay_s: Delay = 0.0
    doppler_hz: float = Field(0.0, ge=-1e6, le=1e6)
    power_db: Decibels = 0.0
    phase_deg: float | None = None
    aoa_rate_deg_s: float = Field(0.0, ge=-1e4, le=1e4)
    doppler_rate_hz_s: float = Field(0.0, ge=-1e6, le=1e6)


class ArrayErrors(ElementErrors):
    """How the array departs from the ideal one.

    Attributes:
        dead_elements: counted from 1, as on a board.
        chain_gain_db: like the chain's phase and delay, that of chain 1 against chain 0.
        coupling_db: the share of an element's signal that reaches each neighbour.
        pattern_exponent: an element's amplitude is ``cos(θ)`` to this power.
    """

    element_phase_deg: tuple[float, ...] | None = None
    element_gain_db: tuple[Decibels, ...] | None = None
    dead_elements: tuple[Annotated[int, Field(ge=1)], ...] = ()
    chain_gain_db: Decibels = 0.0
    chain_phase_deg: float = 0.0
    chain_delay_s: Delay = 0.0
    coupling_db: float | None = Field(None, ge=-200, lt=0)
    coupling_phase_deg: float = 0.0
    pattern_exponent: float = Field(0.0, ge=0, le=10)


class Clock(Section):
    """The transmitter's clock against the receiver's.

    Attributes:
        synchronised: one clock for both, so that nothing else here applies.
        carrier_ppm: drawn from the seed, within ±20, unless it is given.
        sample_ppm: as the carrier's unless it is given, since one crystal drives both.
        linewidth_hz: of the carrier's random-walk phase noise.
    """

    synchronised: bool = False
    carrier_ppm: Ppm | None = None
    sample_ppm: Ppm | None = None
    linewidth_hz: float = Field(10.0, ge=0, le=1e6)


class Source(Section):
    """What radiates: the bench's own transmitter, or a free-running tone that is always on."""

    kind: Literal["transmitter", "tone"] = "transmitter"
    frequency_hz: CarrierHz | None = None
    drift_hz_s: float = Field(0.0, ge=-1e9, le=1e9)


class SceneUe(UeBehaviour):
    """Without ``at_m`` in a room, or its own ``path``, it stands where the scene's source does."""

    at_m: PlaceOrPoint | None = None
    path: tuple[ScenePath, ...] = Field((), max_length=MOST_PATHS)


class Scene(Section):
    """Paths, traced paths or a room, with noise and imperfections.

    The first path is the line of sight (LoS). ``snr_db`` is the LoS's, at one element on one
    subcarrier, while nobody shadows it. With no paths and no room there is only noise.
    """

    snr_db: Decibels = 15.0
    path: tuple[ScenePath, ...] = Field((), max_length=MOST_PATHS)
    traced_paths: TracedPathsOrFile | None = None
    array: ArrayErrors = ArrayErrors()
    clock: Clock = Clock()
    source: Source = Source()
    room: SceneRoom | None = None
    person: tuple[ScenePerson, ...] = Field((), max_length=MOST_PEOPLE)
    fan: tuple[Fan, ...] = Field((), max_length=_MOST_OF_A_KIND)
    door: tuple[Door, ...] = Field((), max_length=_MOST_OF_A_KIND)
    curtain: tuple[Curtain, ...] = Field((), max_length=_MOST_OF_A_KIND)
    lamp: tuple[Lamp, ...] = Field((), max_length=_MOST_OF_A_KIND)
    move: tuple[SceneMove, ...] = Field((), max_length=_MOST_OF_A_KIND)
    ue: tuple[SceneUe, ...] = Field((), max_length=_MOST_OF_A_KIND)
    _ue_signals: tuple[UeSignal, ...] = PrivateAttr(())

    @model_validator(mode="before")
    @classmethod
    def _not_empty(cls, table: object) -> object:
        if table == {}:
            raise ValueError("is empty; give snr_db, and a [room] or a [[path]] for each path")
        return table

    @model_validator(mode="after")
    def _paths_or_a_room(self) -> Self:
        if self.traced_paths and (self.path or self.room):
            raise ValueError(
                "traced_paths: it gives all the paths; remove it, or [[path]] and [room]"
            )
        if self.room is None:
            if self.person:
                raise ValueError("person: people need a room; add [room] with its source_at_m")
            if keys := [key for key in (*_CLUTTER, "move") if getattr(self, key)]:
                raise ValueError(f"{keys[0]}: needs a room; add [room] with its source_at_m")
            return self
        if self.path:
            raise ValueError("path: a room makes its own paths; remove [[path]] or [room]")
        for number, person in enumerate(self.person, start=1):
            if person.height_m and self.room.flat:
                raise ValueError(f"person[{number}].height_m: {NEEDS_3D}")
            for place_m in person.route_m:
                self.room.check_inside(place_m, f"person[{number}].route_m")
        for kind in (*_CLUTTER, "move"):
            for number, table in enumerate(getattr(self, kind), start=1):
                if kind != "move" and self.room.flat:
                    raise ValueError(f"{kind}: {NEEDS_3D}")
                for key, at_m in table:
                    if key.endswith("at_m") and at_m:
                        self.room.check_inside(at_m, f"{kind}[{number}].{key}")
        self.room.moved(self.move)
        return self

    @model_validator(mode="after")
    def _ues_have_places(self) -> Self:
        for number, ue in enumerate(self.ue, start=1):
            if ue.path and (number == 1 or not self.path):
                raise ValueError(
                    f"ue[{number}].path: the first UE has the scene's [[path]], and only then may "
                    "the others have their own"
                )
            if ue.at_m is None:
                continue
            if self.room is None:
                raise ValueError(f"ue[{number}].at_m: needs a room; add [room], or [[ue.path]]")
            if number == 1 and ue.at_m != self.room.source_at_m:
                raise ValueError(
                    "ue[1].at_m: the first UE stands at room.source_at_m; leave it out"
                )
            self.room.check_inside(ue.at_m, f"ue[{number}].at_m")
            if math.dist(point(ue.at_m), self.room.placement.array_at_m) < _NEAREST_UE_M:
                raise ValueError(f"ue[{number}].at_m: is in the array; part them")
        return self

    @property
    def ue_signals(self) -> tuple[UeSignal, ...]:
        return self._ue_signals

    def sending(self, signals: Sequence[UeSignal]) -> Self:
        """With what each UE sends. That is the bench's choice, and no part of the file."""
        scene = self.model_copy()
        scene._ue_signals = tuple(signals)
        return scene

    def furnished(self, seed: int) -> Room | None:
        """The room as an emulator with this seed sets it up; None if the scene lists its paths."""
        clutter = [table for kind in _CLUTTER for table in getattr(self, kind)]
        return self.room.furnished(self.person, clutter, self.move, seed) if self.room else None

    def relative_paths(self) -> tuple[ScenePath, ...]:
        """The listed paths as an estimator sees them: delay, Doppler and power against the LoS."""
        relative = ("delay_s", "doppler_hz", "power_db")
        return tuple(
            path.model_copy(
                update={key: getattr(path, key) - getattr(self.path[0], key) for key in relative}
            )
            for path in self.path
        )

    def misfit(self, elements: int) -> str | None:
        """Why the scene does not suit an array of so many elements, if it does not."""
        for key in (key for key in ArrayErrors.model_fields if key.startswith("element_")):
            values = getattr(self.array, key)
            if values is not None and len(values) != elements:
                return f"array.{key}: has {len(values)} values; give {elements}, one an element"
        if max(self.array.dead_elements, default=1) > elements:
            return f"array.dead_elements: the elements are numbered 1 to {elements}"
        return None

    @classmethod
    def default(cls) -> Self:
        """Four paths: the LoS, a wall and two people."""
        paths = (
            ScenePath(aoa_deg=21.0),
            ScenePath(aoa_deg=-38.0, delay_s=70e-9, power_db=-8.0),
            ScenePath(aoa_deg=-9.5, delay_s=133e-9, doppler_hz=212.0, power_db=-7.0),
            ScenePath(aoa_deg=48.0, delay_s=205e-9, doppler_hz=-145.0, power_db=-12.0),
        )
        return cls(path=paths)


def load_scene(path: StrPath | Mapping[str, Any]) -> Scene:
    """Read a scene file, or check a dictionary of the same keys."""
    return parse(Scene, path, "scene") if isinstance(path, Mapping) else load(Scene, Path(path))
