"""Emulated devices, in process and on the wire, over one physical model."""

from isac.drivers.emulator.scene import Scene, load_scene

__all__ = ["Scene", "load_scene"]
