"""How a point ended."""

import re
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import AwareDatetime, BaseModel, ConfigDict

from isac.drivers.support.errors import IsacError
from isac.testbed.formats.results import Result


class Outcome(BaseModel):
    """How a point ended: with a ``result``, as ``--json`` prints one, or with an ``error``."""

    model_config = ConfigDict(frozen=True)

    point: int
    ended: AwareDatetime
    duration_s: float
    attempts: int
    result: dict[str, Any] | None
    error: str | None

    @classmethod
    def of(cls, point: int, result: Result | str, began_s: float, attempts: int = 1) -> Self:
        """From a result, or the reason why there is none. ``began_s`` is on the monotonic clock."""
        return cls(
            point=point,
            ended=datetime.now(UTC),
            duration_s=time.monotonic() - began_s,
            attempts=attempts,
            result=result.to_json() if isinstance(result, Result) else None,
            error=result if isinstance(result, str) else None,
        )

    @property
    def paths(self) -> list[dict[str, Any]]:
        return list(self.result["paths"]) if self.result else []

    @property
    def status(self) -> Literal["ok", "no path", "failed"]:
        return "failed" if self.result is None else "ok" if self.paths else "no path"

    def as_result(self) -> Result | None:
        return Result.from_json(self.result, f"point {self.point}") if self.result else None


def reason_for(error: Exception, *places: object) -> str:
    """The error's message and notes, without the ``places`` that differ from machine to machine."""
    text = str(error) if isinstance(error, IsacError) else f"{type(error).__name__}: {error}"
    for place in places:
        start = re.escape(f"{Path(str(place))}/")
        text = re.sub(rf"(?<![\w./-]){start}", "", text.removeprefix(f"{place}: "))
    return " ".join([text, *getattr(error, "__notes__", ())])
