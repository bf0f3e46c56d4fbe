"""The refusal of a measurement that cannot be trusted."""

from typing import Literal, TypeAlias

from isac.drivers.support.errors import IsacError

Cause: TypeAlias = Literal[
    "too little signal", "clipping", "the source moved", "chain delay", "bad fit"
]


class CalibrationError(IsacError):
    """Nothing was saved. The message starts with ``cause``, and ends with what to do."""

    def __init__(self, cause: Cause, detail: str) -> None:
        super().__init__(cause, detail)
        self.cause = cause

    def __str__(self) -> str:
        return ": ".join(self.args)
