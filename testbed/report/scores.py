"""The page that compares trackers, and its table and figures, which other pages use too."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import cycle
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from isac.testbed.evaluation import Trial
from isac.testbed.report.page import (
    Block,
    Chapter,
    Facts,
    Picture,
    Table,
    Text,
    figure_of,
    new_panel,
    plain,
    write_page,
)
from isac.testbed.report.score_cells import COLUMNS, NOTE, cells, facts, warnings_of
from isac.testbed.report.style import INK, TRACK_COLOURS, WALL, legend, tidy
from isac.testbed.report.tracks.plan import draw_link
from isac.testbed.scoring import Score
from isac.testbed.tracking.result import LinkPlan

_DASHES = ("-", "--", "-.", ":")
_MOST_POINTS, _MOST_ROWS = 2000, 600


def score_table(scores: Mapping[str, Score], heading: str = "Tracker") -> Table:
    return Table((heading, *COLUMNS), [(k, *cells(v)) for k, v in scores.items()], NOTE)


def draw_cdf(axes: Axes, scores: Mapping[str, Score]) -> None:
    """The distance from each person to the nearest track. With no track, a curve ends under 1."""
    reach_m = 0.1
    for (label, score), colour, dashes in zip(
        scores.items(), cycle(TRACK_COLOURS), cycle(_DASHES), strict=False
    ):
        errors_m = np.sort(score.nearest_m[np.isfinite(score.nearest_m)])
        shares = np.arange(1, len(errors_m) + 1) / max(len(score.nearest_m), 1)
        kept = np.unique(
            np.linspace(0, len(shares) - 1, min(len(shares), _MOST_POINTS)).astype(int)
        )
        x, y = np.r_[0, errors_m[kept], 1e4], np.r_[0, shares[kept], shares.max(initial=0)]
        axes.step(x, y, dashes, where="post", color=colour, label=plain(label))
        reach_m = max(reach_m, *np.quantile(errors_m, [0.9]) if len(errors_m) else [0])
    axes.set(xlim=(0, 1.3 * reach_m), ylim=(0, 1.02), xlabel="Position error (m)", ylabel="CDF")


def write_scores(
    path: Path, scores: Mapping[str, Score], trials: Sequence[Trial], figures: Path | None = None
) -> None:
    """``scores`` are the ``trials``, pooled by tracker."""
    inputs = list(dict.fromkeys(trial.input for trial in trials))
    chapters = [
        Chapter("Scores", _summary(scores)),
        Chapter("Warnings", [Text(text, warning=True) for text in warnings_of(trials)]),
        Chapter("Tracks and truth", _one_input(trials) if len(inputs) == 1 else ()),
        Chapter("Each input", [_by_input(trials)] if len(inputs) > 1 else ()),
        Chapter("What was scored", [Facts(facts(trials))]),
    ]
    title = f"Scores on {inputs[0] if len(inputs) == 1 else f'{len(inputs)} inputs'}"
    write_page(path, title, chapters, any(trial.emulated for trial in trials), figures)


def _summary(scores: Mapping[str, Score]) -> Iterator[Block]:
    yield score_table(scores)
    if any(len(score.nearest_m) for score in scores.values()):
        axes = new_panel("error-cdf")
        draw_cdf(axes, scores)
        tidy(axes, "Position error", "Distance to the nearest track (m)", "CDF")
        legend(figure_of(axes))
        yield Picture.of_panels(
            [axes],
            "For every person in every update, with no gate. Higher and further left is better. "
            "A curve stays under 1 by the share of the time with no track.",
        )


def _one_input(trials: Sequence[Trial]) -> Iterator[Block]:
    colours = list(zip(trials, cycle(TRACK_COLOURS), strict=False))
    yield Picture.of_panels(
        [_plan(trial, colour) for trial, colour in colours],
        "Each tracker's positions as dots, and the true routes as lines. A bar is an array, with "
        "a pointer where it faces. Rings mark a source.",
    )
    if any(len(trial.score.steps) for trial in trials):
        axes = new_panel("gospa")
        for trial, colour in colours:
            steps = trial.score.steps[:: len(trial.score.steps) // _MOST_POINTS + 1]
            time_s, label = steps["time_s"] - trial.reference.span_s[0], plain(trial.tracker)
            axes.plot(time_s, steps["gospa_m"], color=colour, linewidth=1, label=label)
        axes.set_ylim(bottom=0)
        tidy(axes, "GOSPA", "Time from the start (s)", "m")
        legend(figure_of(axes))
        yield Picture.of_panels([axes], "Errors, misses and false tracks together, through time.")


def _plan(trial: Trial, colour: str) -> Axes:
    axes, truth = new_panel(f"plan-{trial.tracker}", 3.8), trial.reference.truth
    time_s = np.linspace(*trial.reference.span_s, _MOST_POINTS)
    true_m = np.where(truth.known(time_s)[:, None, None], truth.places_m(time_s), np.nan)
    axes.plot(true_m[..., 0], true_m[..., 1], color=INK, linewidth=1)
    places_m = trial.places_m[:: len(trial.places_m) // _MOST_POINTS + 1]
    axes.plot(*places_m.T, ".", color=colour, markersize=3.5)
    for link in trial.site.links:
        source_m = link.source_at_m and (link.source_at_m[0], link.source_at_m[1])
        array_m = (link.array_at_m[0], link.array_at_m[1])
        draw_link(axes, LinkPlan(array_m, link.facing_deg, source_m))
    if trial.site.area_m:
        left, right, near, far = trial.site.area_m
        axes.plot([left, right, right, left, left], [near, near, far, far, near], color=WALL)
    axes.set_aspect("equal", adjustable="datalim")
    tidy(axes, plain(trial.tracker), "x (m)", "y (m)")
    return axes


def _by_input(trials: Sequence[Trial]) -> Table:
    rows = [(each.input, each.tracker, *cells(each.score)) for each in trials[:_MOST_ROWS]]
    note = f"These are the first {_MOST_ROWS} rows; --csv gives all." * (len(trials) > _MOST_ROWS)
    return Table(("Input", "Tracker", *COLUMNS), rows, note)
