"""How far to trust a point: its errors against the truth, and the doubts about it.

None of this is stored. It is worked out from the point's files whenever a table or page is made,
so a truth file may arrive after the measurement.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from isac.drivers.support.errors import InputError
from isac.testbed.campaign.folder import CampaignFolder
from isac.testbed.campaign.formatting import counted
from isac.testbed.campaign.outcome import Outcome, reason_for
from isac.testbed.dsp.base import Real
from isac.testbed.evaluation import score_run
from isac.testbed.formats.results import Result, doubtful
from isac.testbed.formats.run_folder import read_truth
from isac.testbed.report.page import Level, Verdict
from isac.testbed.report.summary import paths_verdict
from isac.testbed.report.tracks.site import site_doubts
from isac.testbed.report.tracks.trails import Trails
from isac.testbed.report.tracks.verdict import Doubt, doubts_about, people_verdict
from isac.testbed.report.truth import path_errors
from isac.testbed.scoring import Score

OK, FAILED = "ok", "failed"


@dataclass(frozen=True)
class People:
    """Who was followed at a point. ``score`` is None without a truth."""

    tracks: int
    most_at_once: int
    score: Score | None


@dataclass(frozen=True, eq=False)
class Assessment:
    """The judgement of one point. It is small, so that a whole campaign's can stay in memory.

    Attributes:
        verdict: what was found, with every doubt among its reasons.
        doubts: the gravest first.
        errors: for each path, against an emulated scene, in degrees, Hz and ns. NaN is unknown.
        missed: how many of the scene's paths were not found.
        people: None for a point that did not track.
    """

    point: int
    verdict: Verdict
    doubts: tuple[Doubt, ...]
    errors: Real = field(default_factory=lambda: np.zeros((0, 3)))
    missed: int | None = None
    snr_db: float | None = None
    people: People | None = None

    @property
    def standing(self) -> str:
        """``ok``, or the gravest doubt in a word or two."""
        return self.doubts[0].name if self.doubts else OK

    @property
    def reason(self) -> str:
        return " ".join(doubt.text for doubt in self.doubts)

    @property
    def paths(self) -> int | None:
        """How many were found."""
        return None if self.standing == FAILED else len(self.errors)

    @property
    def score(self) -> Score | None:
        return self.people.score if self.people else None

    def summary(self) -> str:
        """One line, for the terminal and the log."""
        if self.paths is None:
            return f"failed: {self.reason}"
        found = counted(self.paths, "path") if self.paths else "no path"
        found = self.verdict.headline.lower() if self.people else found
        if self.score and self.score.median_error_m is not None:
            found += f", with a median error of {self.score.median_error_m:.2f} m"
        return f"{found}. {self.reason}" if self.doubts else found


def assess(folder: CampaignFolder, outcome: Outcome) -> Assessment:
    """Judge a point. A file that cannot be read becomes a doubt, and raises no error."""
    point, seed = outcome.point, folder.grid.seed_of(outcome.point)
    if (result := outcome.as_result()) is None:
        cause = (outcome.error or "").partition("\n")[0]  # a user's traceback follows
        return Assessment(point, Verdict("bad", "Failed", [cause]), (Doubt(FAILED, cause, "bad"),))
    doubts, found = list(_result_doubts(result)), paths_verdict(result)
    errors, missed, people = np.full((len(result.paths), 3), np.nan), None, None
    try:
        if scene := read_truth(folder.run_folder(point)):
            errors, missed = path_errors(scene, result, seed)
        if folder.has_tracks(point):
            trails = Trails.of(folder.updates(point))
            score, unscored = _score(folder, point)
            site = list(site_doubts(trails, scene.furnished(seed) if scene else None))
            found = people_verdict(trails, score, site)
            people = People(trails.followed, max(trails.crowds, default=0), score)
            doubts = [*site, *doubts_about(trails, score), *unscored, *doubts]
            doubts += [
                Doubt("with warnings", _sentence(text)) for text in doubtful(trails.warnings)
            ]
    except InputError as error:
        doubts.append(Doubt("unreadable", _sentence(reason_for(error, folder.path))))
    doubts.sort(key=lambda doubt: doubt.level != "bad")
    reasons = list(dict.fromkeys([*(doubt.text for doubt in doubts), *found.reasons]))
    verdict = Verdict(doubts[0].level if doubts else found.level, found.headline, reasons)
    return Assessment(point, verdict, tuple(doubts), errors, missed, result.estimate.snr_db, people)


def assessments(folder: CampaignFolder) -> list[Assessment]:
    """Of the points that have ended, in order."""
    return [assess(folder, outcome) for outcome in folder.outcomes()]


def _result_doubts(result: Result) -> Iterator[Doubt]:
    name = "clipped" if result.clipped else "with warnings" if result.paths else "no path"
    level: Level = "caution" if result.paths else "bad"
    texts = [_sentence(text) for text in doubtful(result.warnings)]
    if not texts and name != "with warnings":
        texts = ["Samples clipped." if result.clipped else "No path was found."]
    return (Doubt(name, text, level) for text in texts)


def _score(folder: CampaignFolder, point: int) -> tuple[Score | None, list[Doubt]]:
    """The point's score, and a doubt if its truth file cannot be used."""
    options = folder.manifest.truth.options() if folder.manifest.truth else {}
    try:
        truth = folder.truth_file(point)
        score = score_run(folder.run_folder(point), folder.updates(point), truth, **options)
    except InputError as error:
        return None, [Doubt("not scored", _sentence(reason_for(error, folder.path)))]
    if score is not None and not len(score.steps):
        text = "The truth covers none of the updates; check its clock and the point's duration."
        return None, [Doubt("not scored", text)] if truth else []
    return score, []


def _sentence(text: str) -> str:
    """A message that starts with a plain word gets a capital. A file's or key's name is kept."""
    text = text[:1].upper() + text[1:] if text.partition(" ")[0].isalpha() else text
    return text if text.endswith(".") else f"{text}."
