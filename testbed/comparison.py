"""Several trackers on several inputs, each against that input's truth."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

from isac.drivers.support import usercode
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.drivers.support.usercode import Code
from isac.testbed.analysis.algorithms import named
from isac.testbed.analysis.inputs import Source, open_inputs
from isac.testbed.analysis.tracks import choose_tracker, follow
from isac.testbed.evaluation import Reference, Rules, Trial, reference, slim, truth_of
from isac.testbed.formats.tracker_names import DEFAULT_TRACKER, MOST_PEOPLE, check_tracker
from isac.testbed.scoring import Score, Truth

GivenTruth: TypeAlias = StrPath | Truth | None


@dataclass(frozen=True)
class Run:
    """One input, and its truth. With none, that is its emulated scene.

    Attributes:
        rules: fields of ``Rules``, as a campaign's plan states them for this truth.
    """

    source: Source
    truth: GivenTruth = None
    rules: Mapping[str, Any] = field(default_factory=dict)


def score(
    source: Source,
    truth: GivenTruth | Sequence[GivenTruth] = None,
    *,
    trackers: Sequence[Code] | Mapping[str, Code] = (),
    **options: Any,
) -> dict[str, Score]:
    """Run each tracker, and score it. Several inputs are pooled.

    Args:
        source: what ``track`` takes, a campaign's folder, or a list of those.
        truth: a truth file or a scene file, or a list with one for each input. By default it is
            an emulated run's scene, or the file that a campaign's plan names.
        trackers: names or functions, or a dictionary of them by their labels. By default there is
            one: the run's own, or ours.
        options: the arguments of ``track``, and the fields of ``Rules``.
    """
    several = isinstance(source, list | tuple) and "site" not in options
    sources: list[Any] = list(source) if several else [source]  # type: ignore[arg-type]
    truths: list[Any] = list(truth) if isinstance(truth, list | tuple) else [truth]
    return pooled(list(trials(list(runs_of(sources, truths)), trackers, **options)))


def runs_of(sources: Sequence[Source], truths: Sequence[GivenTruth] = ()) -> Iterator[Run]:
    """A campaign stands for its measured points. There is one truth for all, or one for each."""
    if len(truths) not in (0, 1, len(sources)):
        raise InputError(f"truth: give one for all the inputs, or one for each of {len(sources)}")
    for number, source in enumerate(sources):
        truth = truths[number % len(truths)] if truths else None
        if not (isinstance(source, str | PathLike) and Path(source, "campaign.json").is_file()):
            yield Run(source, truth)
            continue
        from isac.testbed.campaign import open_campaign  # which is slow to import

        campaign = open_campaign(source)
        points = [each.point for each in campaign.outcomes() if campaign.recorded(each)]
        if not points:
            raise InputError(f"{source}: has no measured point yet; run the campaign first")
        planned = campaign.manifest.truth
        for point in points:
            run, file = str(campaign.run_folder(point)), campaign.truth_file(point)
            if truth or not file:
                yield Run(run, truth)
            else:
                yield Run(run, file, planned.options() if planned else {})


def trials(
    runs: Sequence[Run],
    trackers: Sequence[Code] | Mapping[str, Code] = (),
    on_error: Callable[[Exception], None] | None = None,
    **options: Any,
) -> Iterator[Trial]:
    """Each tracker on each input. With ``on_error``, one that fails does not stop the rest."""
    rules = Rules(**{f.name: options.pop(f.name) for f in fields(Rules) if f.name in options})
    smooth, people = options.pop("smooth", False), options.pop("people", None)
    labelled = _labelled(trackers)
    for run in runs:
        try:
            yield from _on_one(run, labelled, rules, smooth, people, options, on_error)
        except Exception as error:
            if not on_error:
                raise
            on_error(error)


def pooled(done: Sequence[Trial]) -> dict[str, Score]:
    labels = dict.fromkeys(trial.tracker for trial in done)
    return {each: Score.pooled(t.score for t in done if t.tracker == each) for each in labels}


def _as_planned(rules: Rules, planned: Mapping[str, Any]) -> Rules:
    """What the user gives now comes first."""
    if rules.truth_offset_s or rules.fit_offset:
        planned = {"truth_axes": planned.get("truth_axes")}
    return replace(rules, **{k: v for k, v in planned.items() if v and not getattr(rules, k)})


def _labelled(trackers: Sequence[Code] | Mapping[str, Code]) -> dict[str, Code]:
    """A name that is wrong is found before any work is done."""
    if isinstance(trackers, str) or callable(trackers):
        trackers = [trackers]
    codes = list(trackers.values() if isinstance(trackers, Mapping) else trackers)
    names = [named(code, check_tracker, "tracker") for code in codes]
    for name in filter(usercode.is_user_code, names):
        usercode.load(name)
    labels = list(trackers) if isinstance(trackers, Mapping) else names
    if len(set(labels)) < len(labels):
        raise InputError("tracker: two have the same name; give each once, or label them")
    return dict(zip(labels, codes, strict=True))


def _on_one(
    run: Run,
    trackers: Mapping[str, Code],
    rules: Rules,
    smooth: bool,
    people: int | None,
    options: Mapping[str, Any],
    on_error: Callable[[Exception], None] | None,
) -> Iterator[Trial]:
    inputs, rules = open_inputs(run.source, **options), _as_planned(rules, run.rules)
    if (found := truth_of(inputs, run.truth, rules)) is None:
        raise InputError(
            f"{inputs.name}: has no truth, since it is no emulated run of a room; give --truth FILE"
        )
    if smooth or not trackers:
        ours = str(choose_tracker(inputs, None, smooth))
        labels = [ours if label == DEFAULT_TRACKER else label for label in trackers]
        trackers = {label: trackers.get(label, ours) for label in [*labels, ours]}
    against: Reference | None = None
    for label, tracker in trackers.items():
        try:
            updates = slim(
                follow(inputs, tracker, people or min(len(found[1].names), MOST_PEOPLE) or None)
            )
        except Exception as error:
            if isinstance(error, InputError) and len(trackers) > 1:
                error.add_note(f"That was with the tracker {label}")
            if not on_error:
                raise
            on_error(error)
            continue
        against = against or reference(inputs, *found, updates, rules)
        yield Trial.of(inputs, label, against, updates)
