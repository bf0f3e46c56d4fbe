"""What the host works out from a run's newest stages. It is the code of the offline commands."""

from collections.abc import Callable
from dataclasses import replace
from typing import Literal, TypeAlias

from isac.testbed.analysis.pipeline import analyse
from isac.testbed.analysis.tracks import follow
from isac.testbed.estimator.methods import METHODS
from isac.testbed.formats.recording import Header, Recording
from isac.testbed.formats.results import Result, with_warnings
from isac.testbed.tracking import Tracker, Update

Task: TypeAlias = Literal["estimate", "track"]
Answer: TypeAlias = Result | Update
Job: TypeAlias = Callable[[Recording], list[Answer]]


def make_job(task: Task, header: Header, name: str) -> Job:
    """An estimate of each cycle that it is given, or tracks that go on from call to call."""
    METHODS[header.plan.method].load()
    if task == "estimate":
        return lambda cycle: list(analyse(cycle, name))
    assert header.tracking is not None
    tracker = Tracker(header.tracking.site())
    return lambda stage: list(follow(stage, tracker))


def after_skipping(answer: Answer, cycles: int) -> Answer:
    """With a warning that so many cycles before it were passed over."""
    said = f"the host fell behind and skipped {cycles} earlier cycle{'s' * (cycles > 1)}"
    if isinstance(answer, Result):
        return with_warnings(answer, [f"{said}; all are recorded, and isac estimate gives them"])
    warning = f"{said}; all are recorded, and isac track gives the whole tracks"
    return replace(answer, warnings=(warning, *answer.warnings))
