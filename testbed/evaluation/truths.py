"""Finding an input's truth: in a truth file, a scene file, or beside an emulated run."""

from pathlib import Path

import numpy as np

from isac.drivers.emulator import Scene, load_scene
from isac.drivers.support.storage import StrPath
from isac.testbed.analysis.inputs import Inputs
from isac.testbed.dsp.base import Real
from isac.testbed.evaluation.reference import Rules
from isac.testbed.formats import run_folder
from isac.testbed.formats.recording import Recording
from isac.testbed.formats.recording.metadata import STEM
from isac.testbed.formats.truth_file import read_truth_file
from isac.testbed.scoring import (
    Truth,
)


def truth_of(
    inputs: Inputs, truth: StrPath | Truth | None, rules: Rules
) -> tuple[str, Truth] | None:
    """The truth on its own clock, with its name. A ``.toml`` file is a scene."""
    if isinstance(truth, Truth):
        return "truth", truth
    if truth is not None and Path(truth).suffix.lower() != ".toml":
        return str(truth), read_truth_file(Path(truth), rules.truth_axes, rules.persons)
    content = inputs.links[0].content
    if truth is not None:
        scene: Scene | None = load_scene(truth)
    elif isinstance(content, Recording) and content.path.stem == STEM:
        scene = run_folder.read_truth(content.path.parent)
    else:
        return None
    found = scene and _of_scene(scene, inputs)
    return (str(truth or "the emulated scene"), found) if found else None


def _of_scene(scene: Scene, inputs: Inputs) -> Truth | None:
    """If the site does not place the array, tracks are on its axes, and so must the truth be."""
    content, link = inputs.links[0].content, inputs.site.links[0]
    recording = content if isinstance(content, Recording) else None
    if (room := scene.furnished(recording.header.seed if recording else 0)) is None:
        return None
    origin, turn = 0j, 1 + 0j
    if not any((*link.array_at_m[:2], link.facing_deg)):
        turned_deg = recording and recording.stages[0].record.turntable_deg
        origin = complex(*room.placement.array_at_m[:2])
        turn = np.exp(1j * np.radians(room.placement.facing_deg + (turned_deg or 0.0)))

    def places_m(time_s: Real) -> Real:
        places = (room.trunks(time_s, carrier_hz=1.0).place_m @ [1, 1j] - origin) * turn
        return np.stack([places.real, places.imag], axis=-1)

    names = tuple(str(number + 1) for number in range(len(room.people)))
    return Truth(places_m, names=names).shifted(inputs.links[0].offset_s)
