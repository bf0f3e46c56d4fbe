"""What the host works out from a run's newest stages. It is the code of the offline commands."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Literal, TypeAlias

from isac.testbed.analysis.algorithms import load_estimator
from isac.testbed.analysis.pipeline import analyse
from isac.testbed.analysis.streams import Piece, interleaved, recorded_pieces
from isac.testbed.analysis.trackers import Follower
from isac.testbed.formats.recording import Header, Recording
from isac.testbed.formats.results import Result, with_warnings
from isac.testbed.tracking import Update

Task: TypeAlias = Literal["estimate", "track"]
Answer: TypeAlias = Result | Update
Job: TypeAlias = Callable[[Recording], list[Answer]]


def make_job(task: Task, header: Header, name: str) -> Job:
    """An estimate of each cycle that it is given, or tracks that go on from call to call.

    A recording with no stages tells the tracker that the run has ended. The header is that of the
    run being made, so the code that it names is the user's own choice.
    """
    if task == "estimate":
        load_estimator(header.plan.method)
        return lambda cycle: list(analyse(cycle, name, header.plan.method))
    tracking = header.tracking
    assert tracking is not None
    follower = Follower(tracking.tracker, tracking.site(), tracking.people)
    ues = range(1, len(tracking.site().links) + 1)

    def pieces(new: Recording) -> Iterator[Piece]:
        links = [recorded_pieces(new, ue=ue) for ue in ues]
        return interleaved(links) if len(links) > 1 else links[0]

    return lambda new: list(follower.feed(pieces(new)) if new.stages else follower.finish())


def code_of(task: Task, header: Header) -> str:
    """The name of the estimator or tracker that the job runs."""
    return header.tracking.tracker if task == "track" and header.tracking else header.plan.method


def after_skipping(answer: Answer, cycles: int) -> Answer:
    """With a warning that so many cycles before it were passed over."""
    said = f"the host fell behind and skipped {cycles} earlier cycle{'s' * (cycles > 1)}"
    if isinstance(answer, Result):
        return with_warnings(answer, [f"{said}; all are recorded, and isac estimate gives them"])
    warning = f"{said}; all are recorded, and isac track gives the whole tracks"
    return replace(answer, warnings=(warning, *answer.warnings))
