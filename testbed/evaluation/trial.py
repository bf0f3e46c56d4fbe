"""One tracker's updates on one input, scored."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from isac.drivers.support.storage import StrPath
from isac.testbed.analysis.inputs import Inputs, open_inputs
from isac.testbed.dsp.base import Real
from isac.testbed.evaluation.reference import Reference, Rules, reference
from isac.testbed.evaluation.truths import truth_of
from isac.testbed.formats.recording import Recording
from isac.testbed.formats.results import without_numbers
from isac.testbed.scoring import (
    Score,
)
from isac.testbed.scoring.tracks import places_of
from isac.testbed.tracking import Site, Update

_MOST_WARNINGS = 8


@dataclass(frozen=True, eq=False)
class Trial:
    """One tracker on one input.

    Attributes:
        places_m: a row of ``x`` and ``y`` for each track in each update.
        elapsed_s: the time that the tracker took.
    """

    input: str
    tracker: str
    reference: Reference
    site: Site
    score: Score
    places_m: Real
    warnings: tuple[str, ...]
    elapsed_s: float
    emulated: bool

    @classmethod
    def of(cls, inputs: Inputs, tracker: str, against: Reference, updates: list[Update]) -> Self:
        score, places_m = against.score(updates), np.concatenate(list(map(places_of, updates)))
        kinds = {without_numbers(text): text for update in updates for text in update.warnings}
        warnings = list(kinds.values())
        if len(warnings) > _MOST_WARNINGS:
            warnings[_MOST_WARNINGS:] = ["there are more warnings; isac track shows them all"]
        if not len(score.steps):
            warnings.append(f"no update counts, since the first {against.settling_s:g} s do not")
        if np.isnan(places_m).any():
            warnings.append("a track with no position follows nobody, and counts as false")
        contents = (link.content for link in inputs.links)
        return cls(
            *(inputs.name, tracker, against, inputs.site, score, places_m, tuple(warnings)),
            elapsed_s=sum(update.elapsed_s for update in updates),
            emulated=any(isinstance(c, Recording) and c.header.emulated for c in contents),
        )


def score_run(
    source: StrPath, updates: Iterable[Update], truth: StrPath | None = None, **rules: Any
) -> Score | None:
    """Score updates that were made from ``source``. None if it has no truth.

    Without a ``truth`` file, the truth is the scene of an emulated run. ``rules`` are ``Rules``'s.
    """
    inputs, chosen = open_inputs(source), Rules(**rules)
    if (found := truth_of(inputs, truth, chosen)) is None:
        return None
    kept = slim(updates)
    return reference(inputs, *found, kept, chosen).score(kept)


def slim(updates: Iterable[Update]) -> list[Update]:
    """Without their spectra, which are most of their size in memory."""
    return [
        replace(update, tracks=tuple(replace(each, spectrum_db=()) for each in update.tracks))
        for update in updates
    ]
