"""The keys that place a room and a link: in a bench file's ``[tracking]``, and in a site file."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from isac.drivers.support.userfile import Section
from isac.testbed.formats.tracker_names import DEFAULT_TRACKER, MOST_PEOPLE, check_tracker
from isac.testbed.tracking.site import TRUNK_M, Area, Link, Point, Site


def _two_or_three(place: tuple[float, ...]) -> tuple[float, ...]:
    if len(place) not in (2, 3):
        raise ValueError("give [x, y] or [x, y, height] in metres, with decimal points")
    return place


Position = Annotated[tuple[float, ...], AfterValidator(_two_or_three)]


class RoomKeys(Section):
    """
    Attributes:
        area_m: the walls: the least and greatest x, then y.
        ignore_m: rectangles of the same form, in which nobody is reported.
    """

    area_m: Area | None = None
    ignore_m: tuple[Area, ...] = Field((), max_length=1000)


class LinkKeys(Section):
    """The fields of a ``Link``. A position with no height is at the height of a trunk."""

    array_at_m: Position = (0.0, 0.0)
    facing_deg: float = 0.0
    source_at_m: Position | None = None
    source_m: float | None = None
    source_deg: float | None = None

    @model_validator(mode="after")
    def _is_a_link(self) -> Self:
        if self.source_at_m is None and self.source_m is None:
            raise ValueError(
                "source_m: missing; give the source's distance, or its position as source_at_m"
            )
        self.placed()
        return self

    def placed(self) -> Link:
        source = None if self.source_at_m is None else _point(self.source_at_m)
        return Link(
            _point(self.array_at_m), self.facing_deg, source, self.source_m, self.source_deg
        )


class Tracking(LinkKeys, RoomKeys):
    """Follow people while sensing. A recording keeps this table.

    Attributes:
        duration_s: of a run that is given no other, such as a campaign's point.
        tracker: the name of one of ours, or a user's ``module:function``.
        people: how many there are, for a tracker that must be told.
        other_ues_at_m: the positions of the second UE and those after it. Each makes one more link.
    """

    duration_s: float = Field(1.0, ge=0, le=86_400)
    tracker: Annotated[str, AfterValidator(check_tracker)] = DEFAULT_TRACKER
    people: int | None = Field(None, ge=1, le=MOST_PEOPLE)
    other_ues_at_m: tuple[Position, ...] = ()

    @model_validator(mode="after")
    def _is_a_site(self) -> Self:
        self.site()
        return self

    def site(self) -> Site:
        first = self.placed()
        others = (
            Link(first.array_at_m, first.facing_deg, _point(at)) for at in self.other_ues_at_m
        )
        return Site((first, *others), self.area_m, self.ignore_m)


def _point(place: tuple[float, ...]) -> Point:
    x_m, y_m, height_m, *_ = (*place, TRUNK_M)
    return x_m, y_m, height_m
