"""The site file: a room, and the links that were recorded in it, in the room's own coordinates."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from isac.drivers.support.errors import InputError
from isac.drivers.support.userfile import RelativePath, load
from isac.testbed.formats.recording.reader import is_recording
from isac.testbed.formats.tracking_table import LinkKeys, Position, RoomKeys
from isac.testbed.tracking import Site

MOST_LINKS = 64


class RecordedLink(LinkKeys):
    """The array's position and direction have no default here, since a wrong one would go unseen.

    Attributes:
        input: a run folder, a recording or a frames file.
        time_offset_s: added to the input's times, to put them on the site's clock.
        calibration: in place of the one stored in a recording.
        ue: which of the input's UEs is this link's source, counted from 1.
        bench: for another program's capture, the file that gives its radio and its waveform.
    """

    input: RelativePath
    array_at_m: Position
    facing_deg: float
    time_offset_s: float = 0.0
    calibration: RelativePath | None = None
    ue: int = Field(1, ge=1)
    bench: RelativePath | None = None


class SiteFile(RoomKeys):
    link: tuple[RecordedLink, ...] = Field(max_length=MOST_LINKS)

    @model_validator(mode="after")
    def _is_a_site(self) -> Self:
        self.site()
        return self

    def site(self) -> Site:
        return Site(tuple(link.placed() for link in self.link), self.area_m, self.ignore_m)


def is_site_file(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and not path.is_dir()


def read_site(path: Path) -> SiteFile:
    """The checked file. Every link has an input of its own, which exists."""
    site = load(SiteFile, path)
    seen: dict[tuple[Path, int], int] = {}
    for number, link in enumerate(site.link, start=1):
        key = f"{path}: link[{number}].input"
        if not (link.input.exists() or is_recording(link.input)):
            raise InputError(f"{key}: {link.input} does not exist; give it relative to this file")
        if (first := seen.setdefault((link.input.resolve(), link.ue), number)) != number:
            raise InputError(
                f"{key}: is that of link {first} too; give each link its own, or its own ue"
            )
    return site
