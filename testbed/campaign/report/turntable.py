"""The LoS's angle against the turntable's, which is the one truth that a real bench has."""

from collections import defaultdict

import numpy as np

from isac.testbed.campaign.plan.grid import Grid
from isac.testbed.campaign.report.axis import medians
from isac.testbed.campaign.report.sweeps import ResultArrays
from isac.testbed.dsp.base import Real
from isac.testbed.report.page import Block, Facts, Picture, figure_of, new_panel
from isac.testbed.report.style import CHAIN_COLOURS, MUTED, legend, tidy


def table_errors(found: ResultArrays, grid: Grid, index: int) -> tuple[Real, Real]:
    """For each point, the source's bearing on the table's scale, and the LoS's error against it.

    Turning the table by +1° moves the source by -1°. The bearing is not surveyed, so it is the
    median over the points that differ only in the sweep at ``index``.
    """
    seen_deg = found.points["los_deg"] + found.points["turntable_deg"]
    groups: dict[tuple[int, ...], list[int]] = defaultdict(list)
    for row in np.flatnonzero(np.isfinite(seen_deg)).tolist():
        places = grid.places(int(found.points["point"][row]))
        groups[(*places[:index], *places[index + 1 :])].append(row)
    bearing_deg = np.full(len(seen_deg), np.nan)
    for rows in groups.values():
        if np.ptp(found.points["turntable_deg"][rows]) > 0:  # one angle alone would show no error
            bearing_deg[rows] = np.median(seen_deg[rows])
    return bearing_deg, seen_deg - bearing_deg


def table_error_blocks(found: ResultArrays, grid: Grid, index: int) -> list[Block]:
    """The chapter's content. It is empty unless the LoS was found at several angles."""
    bearing_deg, error_deg = table_errors(found, grid, index)
    if not (known := np.isfinite(error_deg)).any():
        return []
    points, error_deg = found.points[known], error_deg[known]
    table_deg, worst = points["turntable_deg"], np.abs(error_deg).argmax()
    bearings = dict.fromkeys(f"{end(bearing_deg[known]):.2f}°" for end in (np.min, np.max))
    facts = [
        ("Error against the table", f"{np.sqrt(np.mean(error_deg**2)):.2g}° rms"),
        ("Largest", f"{error_deg[worst]:+.2g}°, with the table at {table_deg[worst]:g}°"),
        ("Source, with the table at 0°", " to ".join(bearings)),
    ]
    axes = new_panel("Angle error against the table")
    spots, std_deg = medians(table_deg, points["los_std_deg"])
    if len(spots):
        band = (spots, -2 * std_deg, 2 * std_deg)
        axes.fill_between(*band, color=CHAIN_COLOURS[1], alpha=0.35, lw=0, label="stated ±2σ")
    axes.axhline(0, color=MUTED, linewidth=0.8)
    axes.plot(table_deg, error_deg, "o", color=CHAIN_COLOURS[0], markersize=4, label="a point")
    tidy(axes, "The LoS's angle error against the table (°)", x="The table's angle (°)")
    legend(figure_of(axes))
    caption = (
        "The LoS should turn as far as the table, the other way. The source's bearing is taken as "
        "the median over the table's angles, so an error that is the same at all of them does not "
        "show. A slope means that the element spacing or the table's scale is off."
    )
    return [Facts(facts), Picture.of_panels([axes], caption)]
