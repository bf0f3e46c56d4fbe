"""Frames that a recording keeps in place of samples: a frames file in ``.npz`` for each part."""

import io
from dataclasses import astuple
from typing import Any, TypeAlias

import numpy as np

from isac.testbed.dsp.frames import Frames
from isac.testbed.dsp.steering import SteeringTable
from isac.testbed.formats.frames_file.container import naming_damage
from isac.testbed.formats.frames_file.layout import FORMAT_KEY
from isac.testbed.formats.frames_file.writer import flatten
from isac.testbed.formats.link_quality import LinkQuality
from isac.testbed.formats.recording.files import Extent

Part: TypeAlias = tuple[Frames, LinkQuality | None]


def dump(frames: Frames, link: LinkQuality | None) -> bytes:
    arrays: dict[str, Any] = flatten(frames)
    if link:
        arrays |= {"link": astuple(link)[:-1], "link_points": link.points}
    np.savez(file := io.BytesIO(), **arrays)
    return file.getvalue()


def load(extent: Extent) -> Part:
    stored = io.BytesIO(b"".join(extent.blocks(0, extent.size or 1)))
    with naming_damage(extent.path), np.load(stored) as file:
        fields = {key: each if each.ndim else each.item() for key, each in file.items()}
        del fields[FORMAT_KEY]
        link = None
        if "link" in fields:
            evm_percent, bits, errors, offset_hz = fields.pop("link").tolist()
            points = fields.pop("link_points")
            link = LinkQuality(evm_percent, int(bits), int(errors), offset_hz, points)
        if "steering" in fields:
            fields["steering"] = SteeringTable(fields.pop("steering_deg"), fields["steering"])
        return Frames(**fields), link
