"""How many people were followed, and how far to trust that. Campaigns judge their points by it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from isac.testbed.report.page import Level, Verdict
from isac.testbed.report.tracks.trails import Trails
from isac.testbed.scoring import Score

# A share under the first is a doubt, and under the second the tracks are of no use.
_GOOD_SHARE, _USELESS_SHARE = 0.9, 0.5
_HONEST_SHARE = 0.75


@dataclass(frozen=True)
class Doubt:
    """A reason not to trust a result. ``name`` has a word or two, and ``text`` is a sentence."""

    name: str
    text: str
    level: Level = "caution"


def doubts_about(trails: Trails, score: Score | None) -> Iterator[Doubt]:
    """The reasons not to trust the tracks. Having none is right if the room was empty."""
    scored = score if score and len(score.steps) else None
    if not trails.followed:
        if scored is None:
            text = "Nobody was followed: the room was empty, or the signal was too weak."
            yield Doubt("nobody followed", text)
        elif scored.followed is not None:
            yield Doubt("nobody followed", "Nobody was followed, but somebody was there.", "bad")
    elif not trails.placed:
        yield Doubt("no positions", "The tracks have no positions.")
    elif scored:
        yield from _against_truth(scored)


def _against_truth(score: Score) -> Iterator[Doubt]:
    if score.followed is not None and score.followed < _GOOD_SHARE:
        text = f"People had no track near them {percent(1 - score.followed)} of the time."
        yield Doubt("people missed", text, _level(score.followed))
    if score.clean_updates is not None and score.clean_updates < _GOOD_SHARE:
        text = f"{percent(1 - score.clean_updates)} of the updates have a track where nobody was."
        yield Doubt("false tracks", text, _level(score.clean_updates))
    if score.within_2_std is not None and score.within_2_std < _HONEST_SHARE:
        text = (
            f"{percent(1 - score.within_2_std)} of the errors are over twice the stated deviation."
        )
        yield Doubt("errors understated", text)


def _level(share: float) -> Level:
    return "bad" if share < _USELESS_SHARE else "caution"


def people_verdict(trails: Trails, score: Score | None, more: Sequence[Doubt] = ()) -> Verdict:
    """The verdict, which is good only if a truth confirms it. ``more`` are further doubts."""
    doubts = [*more, *doubts_about(trails, score)]
    scored = score if score and len(score.steps) else None
    level: Level = "good" if scored else "unknown"
    if doubts or trails.warned:
        level = "bad" if any(doubt.level == "bad" for doubt in doubts) else "caution"
    reasons = [doubt.text for doubt in doubts]
    reasons += [*_accuracy(trails, scored)]
    if trails.warned:
        reasons.append(f"There is a warning in {trails.warned:,} of the {trails.count:,} updates.")
    return Verdict(level, headcount(trails), reasons)


def headcount(trails: Trails) -> str:
    """How many people were followed. One person may have had several tracks in turn."""
    if not (most := max(trails.crowds, default=0)):
        return "Nobody followed"
    people = f"{most} {'person' if most == 1 else 'people'}"
    if trails.followed == most:
        return f"{people} followed"
    usual = trails.crowds.most_common(1)[0][0]
    return f"Up to {people} at a time, and usually {usual}, in {trails.followed:,} tracks"


def _accuracy(trails: Trails, score: Score | None) -> Iterator[str]:
    if score and score.median_error_m is not None:
        yield (
            f"Against the truth, people were followed {percent(score.followed)} of the time, with "
            f"a median error of {score.median_error_m:.2f} m, and "
            f"{percent(score.clean_updates)} of the updates have no false track."
        )
    elif score and not trails.followed and score.followed is None:
        yield "The truth agrees: the room was empty."
    stated_m = [t.position_std_m for u in trails.kept for t in u.tracks if t.position_std_m]
    if stated_m:
        yield f"The tracker itself expects an error of {np.median(stated_m):.2f} m."
    if trails.followed and not score:
        yield "No truth is known, so the tracks are unchecked."


def percent(share: float | None) -> str:
    return "–" if share is None else f"{100 * share:.0f}\N{NO-BREAK SPACE}%"
