"""A plan's ``[truth]`` table: where the people really were at each point."""

import re
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from isac.drivers.support.userfile import Section
from isac.testbed.campaign.formatting import relative
from isac.testbed.campaign.plan.grid import Grid
from isac.testbed.formats.csv_table import as_text

_FIELD = re.compile(r"\{([^{}:]*)(?::0(\d)d?)?\}")


class TruthFiles(Section):
    """The other keys are the options of ``isac score``.

    Attributes:
        file: its name, in which ``{point}``, ``{repeat}`` and swept names such as ``{label.route}``
            stand for the point's values. ``{point:03}`` has three digits.
    """

    file: str = Field(min_length=1, max_length=1000)
    fit_offset: bool = False
    offset_s: float = 0.0
    axes: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _a_name_alone(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given

    def moved(self, home: Path, folder: Path) -> Self:
        """With its name, which is relative to ``home``, made relative to ``folder``."""
        if (given := Path(self.file).expanduser()).is_absolute():
            return self.model_copy(update={"file": given.as_posix()})
        return self.model_copy(update={"file": relative(home.resolve() / given, folder)})

    def name_for(self, grid: Grid, point: int) -> str:
        """Raises ValueError if a pair of braces holds none of the point's values."""
        values = grid.values(point) | {"point": point, "repeat": grid.repeat(point)}

        def filled(field: re.Match[str]) -> str:
            if (name := field[1].strip().lower()) not in values:
                known = ", ".join(f"{{{each}}}" for each in values)
                raise ValueError(f"{field[0]} stands for nothing; use {known}")
            return as_text(values[name]).zfill(int(field[2] or 0))

        return _FIELD.sub(filled, self.file)

    def options(self) -> dict[str, Any]:
        """As ``score_run`` takes them."""
        return {
            "fit_offset": self.fit_offset,
            "truth_offset_s": self.offset_s,
            "truth_axes": self.axes,
        }
