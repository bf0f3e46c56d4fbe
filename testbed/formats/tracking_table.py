"""The ``[tracking]`` table of a bench file, which a recording keeps."""

from typing import Self

from pydantic import Field, model_validator

from isac.drivers.support.userfile import Section
from isac.testbed.tracking.site import Area, Link, Site


class Tracking(Section):
    """Follow people while sensing. The array's middle is the origin.

    Attributes:
        source_m: the source's distance.
        area_m: the walls: left, right, near, far. What lies outside is taken for an image.
        duration_s: of a run that is given no other, such as a campaign's point.
    """

    source_m: float
    area_m: Area | None = None
    duration_s: float = Field(1.0, ge=0, le=86_400)

    @model_validator(mode="after")
    def _suits_the_tracker(self) -> Self:
        self.site()
        return self

    def site(self) -> Site:
        return Site((Link(source_m=self.source_m),), self.area_m)
