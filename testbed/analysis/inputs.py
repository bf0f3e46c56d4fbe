"""What a tracker is given: a site, and a stream of frames for each of its links."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import dist
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from isac.calibration import Calibration
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.testbed.analysis import streams
from isac.testbed.analysis.captures import Capture, open_if_capture
from isac.testbed.analysis.corrections import as_calibration
from isac.testbed.analysis.streams import Piece
from isac.testbed.estimator import Frames, FramesError
from isac.testbed.formats.bench_tables import SignalSource
from isac.testbed.formats.frames_file.long_file import LongFile, open_long_file
from isac.testbed.formats.frames_file.origin import read_origin
from isac.testbed.formats.recording import Recording, open_recording
from isac.testbed.formats.recording.reader import is_recording
from isac.testbed.formats.site_file import is_site_file, read_site
from isac.testbed.formats.tracking_table import Tracking
from isac.testbed.tracking import Link, Site
from isac.testbed.tracking.site import Area

Source: TypeAlias = StrPath | Frames | Sequence[StrPath | Frames]


@dataclass(frozen=True, eq=False)
class LinkInput:
    """One link's recording, frames file or frames."""

    name: str
    content: Recording | Capture | Path | Frames
    calibration: Calibration | None = None
    force: bool = False
    offset_s: float = 0.0
    ue: int = 1

    @cached_property
    def span_s(self) -> tuple[float, float]:
        """When it begins and ends, on the site's clock."""
        content = self.content
        if isinstance(content, Recording):
            rate_hz = content.header.bench.receiver.sample_rate_hz
            first, last = content.stages[0].bursts[0], content.stages[-1].bursts[-1]
            first_s, last_s = (n / rate_hz for n in (first.global_index, last.global_index))
        elif isinstance(content, Capture):
            first_s, last_s = content.span_s
        elif isinstance(content, Path):
            with open_long_file(content) as file:
                first_s, last_s = streams.span_s(file.outline)
        else:
            first_s, last_s = streams.span_s(content)
        return first_s + self.offset_s, last_s + self.offset_s

    def pieces(self) -> Iterator[Piece]:
        content = self.content
        if isinstance(content, Recording):
            pieces = streams.recorded_pieces(content, self.calibration, self.force, self.ue)
        elif isinstance(content, Capture):
            pieces = streams.captured_pieces(content)
        elif isinstance(content, Path):
            pieces = streams.file_pieces(content)
        else:
            pieces = streams.pieces_of(LongFile(content))
        try:
            yield from streams.delayed(pieces, self.offset_s) if self.offset_s else pieces
        except FramesError as error:
            raise InputError(f"{self.name}: {error}") from None


@dataclass(frozen=True, eq=False)
class Inputs:
    """``recorded`` is the ``[tracking]`` table of a single run, or of its export."""

    name: str
    site: Site
    links: tuple[LinkInput, ...]
    recorded: Tracking | None = None

    def pieces(self) -> Iterator[Piece]:
        """It reads from the start each time."""
        if len(self.links) == 1:
            return self.links[0].pieces()
        self._check_one_clock()
        return streams.interleaved([link.pieces() for link in self.links])

    def _check_one_clock(self) -> None:
        firsts_s, lasts_s = zip(*(link.span_s for link in self.links), strict=True)
        late, early = firsts_s.index(max(firsts_s)), lasts_s.index(min(lasts_s))
        if firsts_s[late] > lasts_s[early]:
            raise InputError(
                f"{self.name}: link {late + 1} begins at {firsts_s[late]:.3f} s, after link "
                f"{early + 1} has ended at {lasts_s[early]:.3f} s; put their times on one clock "
                "with time_offset_s"
            )


def open_inputs(
    source: Source,
    *,
    site: Site | None = None,
    source_m: float | None = None,
    source_deg: float | None = None,
    area_m: Area | None = None,
    ignore_m: Sequence[Area] | None = None,
    calibration: Calibration | StrPath | None = None,
    force: bool = False,
    bench: SignalSource | None = None,
    ue: int | None = None,
) -> Inputs:
    """The arguments are those of ``track``. What they give replaces what the source states."""
    later = as_calibration(calibration)
    inputs = _opened(source, later, force, bench, ue)
    site = site or inputs.site
    if len(site.links) != len(inputs.links):
        raise InputError(
            f"site: give one with a link for each of the {len(inputs.links)} inputs; "
            "to follow inputs of different rooms or times, take one at a time"
        )
    if len(site.links) > 1 and (later or (source_m, source_deg) != (None, None)):
        raise InputError(
            f"{inputs.name}: has several links, so give each its source and its calibration in "
            "the site, and leave out the options"
        )
    try:
        site = replace(
            _with_source(site, source_m, source_deg),
            area_m=site.area_m if area_m is None else _area(area_m),
            ignore_m=site.ignore_m if ignore_m is None else tuple(map(_area, ignore_m)),
        )
    except ValueError as error:
        raise InputError(str(error)) from None
    return replace(inputs, site=site)


def _opened(
    source: Source,
    calibration: Calibration | None,
    force: bool,
    bench: SignalSource | None,
    ue: int | None,
) -> Inputs:
    if isinstance(source, str | PathLike) and is_site_file(Path(source)):
        if ue is not None:
            raise InputError(f"{source}: names each link's UE itself; leave out --ue")
        file = read_site(Path(source))
        links = tuple(
            replace(
                _link(
                    each.input,
                    calibration or as_calibration(each.calibration),
                    force,
                    each.bench or bench,
                    each.ue,
                ),
                offset_s=each.time_offset_s,
            )
            for each in file.link
        )
        return Inputs(str(source), file.site(), links)
    sources = source if isinstance(source, list | tuple) else [source]
    links = tuple(_link(each, calibration, force, bench, ue or 1) for each in sources)
    only = links[0].content if len(links) == 1 else None
    recorded = only.header.tracking if isinstance(only, Recording) else None
    if isinstance(only, Path):
        recorded = read_origin(only).tracking
    name = ", ".join(link.name for link in links)
    site = recorded.site() if recorded else Site()
    if isinstance(only, Recording) and ue is None:
        links = tuple(replace(links[0], ue=number + 1) for number in range(len(site.links)))
    elif (number := ue or 1) <= len(site.links):
        site = replace(site, links=site.links[number - 1 : number])
    else:  # The run does not say where this UE stands.
        site = replace(site, links=(Link(site.links[0].array_at_m, site.links[0].facing_deg),))
    return Inputs(name, site, links, recorded)


def _link(
    source: object,
    calibration: Calibration | None,
    force: bool,
    bench: SignalSource | None,
    ue: int,
) -> LinkInput:
    if not isinstance(source, str | PathLike | Frames):
        raise InputError(f"source: {source!r:.60} is neither a path nor Frames")
    name = "frames" if isinstance(source, Frames) else str(source)
    content = source if isinstance(source, Frames) else Path(source)
    if isinstance(content, Path) and (capture := open_if_capture(content, bench, ue, calibration)):
        return LinkInput(name, capture)
    if isinstance(content, Path) and is_recording(content):
        recording = open_recording(content)
        if all(stage.record.kind == "search" for stage in recording.stages):
            raise InputError(f"{name}: it ends before its first frame; measure again")
        return LinkInput(name, recording, calibration, force, ue=ue)
    if ue != 1:
        raise InputError(f"{name}: frames hold one UE; choose it when you export them")
    if calibration:
        raise InputError(
            f"{name}: a frames file has its weights built in; calibrate its recording instead"
        )
    return LinkInput(name, content)


def _with_source(site: Site, source_m: float | None, source_deg: float | None) -> Site:
    if (source_m, source_deg) == (None, None):
        return site
    (link,) = site.links
    stated_m = dist(link.source_at_m, link.array_at_m) if link.source_at_m else link.source_m
    link = replace(
        link,
        source_at_m=None,
        source_m=stated_m if source_m is None else source_m,
        source_deg=link.source_deg if source_deg is None else source_deg,
    )
    return replace(site, links=(link,))


def _area(edges: Iterable[float]) -> Area:
    return tuple(map(float, edges))  # type: ignore[return-value]  # the site checks their number
