"""The scores of a campaign that follows people: pooled, and against each swept value."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from isac.testbed.campaign.assessment import Assessment
from isac.testbed.campaign.formatting import listed
from isac.testbed.campaign.plan.grid import Grid
from isac.testbed.campaign.report.axis import SweepAxis, draw_groups, say_if_empty, shortened
from isac.testbed.report.page import Block, Picture, Text, figure_of, new_panel
from isac.testbed.report.scores import draw_cdf, score_table
from isac.testbed.report.style import TRACK_COLOURS, legend, tidy
from isac.testbed.scoring import Score

MOST_COMBINATIONS = 200
_LONGEST_LABEL = 60

# Each chart's title, and the figure of a Score that it shows, with the factor to its unit.
_SCORES = {
    "Followed (% of the time)": ("followed", 100),
    "Updates with no false track (%)": ("clean_updates", 100),
    "Median error (m)": ("median_error_m", 1),
}


def pooled_scores(grid: Grid, points: Sequence[Assessment]) -> Iterator[Block]:
    """A row for each combination of the swept values, and a CDF if they are few enough."""
    repeats: dict[int, list[Score]] = defaultdict(list)
    for point in points:
        if point.score:
            repeats[point.point - grid.repeat(point.point) + 1].append(point.score)
    if not repeats:
        return
    swept = [axis.name for axis in grid.axes if len(axis.values) > 1]
    scores: dict[str, Score] = {}
    for first in list(repeats)[:MOST_COMBINATIONS]:
        values = grid.values(first)
        name = listed({name: values[name] for name in swept}) or "all points"
        scores[name] = Score.pooled([*repeats[first], *filter(None, [scores.get(name)])])
    yield score_table(scores, "Repeats pooled")
    if len(repeats) > MOST_COMBINATIONS:
        yield Text(f"These are the first {MOST_COMBINATIONS} combinations of {len(repeats):,}.")
    if len(scores) > len(TRACK_COLOURS):
        scores = {"all points": Score.pooled(p.score for p in points if p.score)}
    if any(len(score.nearest_m) for score in scores.values()):
        axes = new_panel("CDF of the position error")
        draw_cdf(axes, {shortened(name, _LONGEST_LABEL): score for name, score in scores.items()})
        tidy(axes, "Position error", "Distance to the nearest track (m)", "CDF")
        legend(figure_of(axes))
        caption = (
            "Every person in every update counts. Higher and further left is better. A curve stays "
            "under 1 by the share of the time in which there was no track."
        )
        yield Picture.of_panels([axes], caption)


def people_picture(points: Sequence[Assessment], along: SweepAxis) -> Picture:
    """Without a truth, only the number of tracks can be drawn."""
    numbers = [point.point for point in points]
    crowds = [point.people.most_at_once if point.people else np.nan for point in points]
    charts = {"Most people at a time": np.array(crowds, float)}
    if any(point.score for point in points):
        for title, (key, factor) in _SCORES.items():
            figures = [getattr(point.score, key, None) for point in points]
            charts[title] = factor * np.array(figures, float)
    panels = []
    for title, y in charts.items():
        axes = along.panel(title)
        draw_groups(axes, along, numbers, y)
        top = 100 if "%" in title else 1.1 * np.nanmax(y, initial=0) or 1
        axes.set_ylim(-0.04 * top, 1.04 * top)
        say_if_empty(axes)
        legend(figure_of(axes))
        panels.append(axes)
    panels[0].locator_params(axis="y", integer=True)
    caption = f"People against {along.name}. A dot is one point, and lines are medians."
    return Picture.of_panels(panels, caption)
