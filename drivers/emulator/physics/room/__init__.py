"""A furnished room with people in it, as geometry: where each arrival comes from, and how strong.

A position is an array whose last axis is ``(x, y)``. A point also has a height above the floor, and
``(x, y, z)`` is its first axis. Unless the array is put elsewhere, its middle is the origin, ``y``
runs along broadside and ``x`` towards positive angles.
"""

from isac.drivers.emulator.physics.room.arrivals import Arrivals
from isac.drivers.emulator.physics.room.person import Person
from isac.drivers.emulator.physics.room.placement import Placement
from isac.drivers.emulator.physics.room.room import Room, Trunks
from isac.drivers.emulator.physics.room.walls import Walls

__all__ = ["Arrivals", "Person", "Placement", "Room", "Trunks", "Walls"]
