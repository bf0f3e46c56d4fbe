"""The paths from each of a scene's sources, however the scene gives them."""

from dataclasses import replace

import numpy as np

from isac.drivers.emulator.physics.antennas import Antennas
from isac.drivers.emulator.physics.paths import FadingPaths, ListedPaths, PlaneWaves
from isac.drivers.emulator.physics.room.keys import point
from isac.drivers.emulator.physics.room_paths import RoomPaths
from isac.drivers.emulator.physics.scene import Scene, SceneUe
from isac.drivers.emulator.physics.snapshot import Propagation


def propagation_of(
    scene: Scene,
    ue: SceneUe | None,
    antennas: Antennas,
    carrier_hz: float | None,
    seed: int,
    rng: np.random.Generator,
) -> Propagation:
    """From the scene's source, or from a UE. All share the furniture and the people."""
    if room := scene.furnished(seed):
        if ue and ue.at_m:
            at_m = point(ue.at_m)
            moves = tuple((time_s, replace(then, source_at_m=at_m)) for time_s, then in room.moves)
            room = replace(room, placement=replace(room.placement, source_at_m=at_m), moves=moves)
        return RoomPaths(room, antennas)
    waves = PlaneWaves(antennas, carrier_hz)
    if scene.traced_paths:
        return FadingPaths(scene.traced_paths, waves)
    own = scene.model_copy(update={"path": ue.path}) if ue and ue.path else scene
    return ListedPaths(own, waves, rng)
