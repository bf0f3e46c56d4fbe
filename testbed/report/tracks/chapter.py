"""The report's chapter on the people who were followed."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from isac.drivers.emulator.physics.room import Room
from isac.testbed.dsp.base import Real
from isac.testbed.report import style
from isac.testbed.report.page import Block, Picture, Table, Text, figure_of, new_panel, new_stack
from isac.testbed.report.tables import UNKNOWN, quantity
from isac.testbed.report.tracks import motion
from isac.testbed.report.tracks.layout import has_source
from isac.testbed.report.tracks.plan import draw_plan
from isac.testbed.report.tracks.trails import LONGEST_TRAIL, MOST_TRAILS, Trail, Trails

MOST_SPECTROGRAMS = 6
_COLUMNS = ("Track", "From s", "To s", "Last x m", "Last y m", "Speed m/s", "Deviation m")
_PLAN_INCHES = 4.2
_MEANINGS = {
    "Speed m/s": "Speed is the median over the track.",
    "Deviation m": (
        "Deviation is the tracker's own estimate of its error in position, as a median: the true "
        "position should nearly always lie within twice that distance."
    ),
    "Error m": "Error is the median distance from the track to the nearest person in the scene.",
}


def people(trails: Trails, truth: Room | None, carrier_hz: float) -> Iterator[Block | None]:
    """The chapter's blocks, if there was an update. ``carrier_hz`` gives the truth's Doppler."""
    if not trails.count:
        return
    yield overview_picture(trails, truth, carrier_hz)
    if not trails.followed:
        yield Text(f"Nobody was followed in {trails.count:,} updates.")
        return
    yield trail_table(trails, truth)
    if trails.followed > MOST_TRAILS:
        yield Text(f"These are the {MOST_TRAILS} that lasted longest, of {trails.followed:,}.")
    yield spectrograms_picture(trails)


def overview_picture(trails: Trails, truth: Room | None, carrier_hz: float) -> Picture | None:
    """The plan if a position or a source is known, beside the tracks through time."""
    names = motion.known_quantities(trails)
    panels, captions = [], []
    if trails.placed or has_source(trails.layout):
        plan = new_panel("Plan of the room", _PLAN_INCHES)
        draw_plan(plan, trails, truth)
        style.legend(figure_of(plan))
        panels.append(plan)
        captions.append(
            "The room from above. An array's pointer shows where it faces. Each trail ends at its "
            "track's number, and an ellipse should hold the person 95 times in 100."
        )
    if names:
        panels += _through_time(trails, names, truth, carrier_hz)
        which = " for link 1" if len(trails.layout.links) > 1 else ""
        captions.append(f"The charts show {trails.count:,} updates{which}{trails.thinning}.")
    return Picture.of_panels(panels, " ".join(captions)) if panels else None


def _through_time(
    trails: Trails, names: list[str], truth: Room | None, carrier_hz: float
) -> list[Axes]:
    time_s = [update.time_s for update in trails.kept]
    trunks = truth.trunks(time_s, carrier_hz) if truth else None
    panels = new_stack("Tracks through time", len(names), _PLAN_INCHES)
    for axes, name in zip(panels, names, strict=True):
        motion.draw_through_time(axes, trails, name, trunks)
    panels[-1].set_xlabel("Time (s)")
    for trail in trails.longest(len(style.TRACK_COLOURS)):
        panels[0].plot([], [], color=style.track_colour(trail.id), label=f"track {trail.id}")
    figure_of(panels[0]).align_ylabels()
    style.legend(figure_of(panels[0]))
    return panels


def spectrograms_picture(trails: Trails) -> Picture | None:
    shown = [trail for trail in trails.longest(MOST_SPECTROGRAMS) if motion.spectrogram(trail)]
    if not shown:
        return None
    panels = [new_panel(f"Micro-Doppler of track {trail.id}", 2.5) for trail in shown]
    image = motion.draw_spectrograms(panels, shown)
    for axes in panels:
        axes.set_xlabel("Time (s)")
        style.colour_scale(axes, image, "dB over the noise floor")
    caption = (
        "Micro-Doppler: the spectrum at each track's position. The dashed line is the track's own "
        "Doppler, which is that of the trunk. Arms and legs swing to either side of it."
    )
    if any(trail.count > LONGEST_TRAIL for trail in shown):
        caption += f" Only a track's last {LONGEST_TRAIL} updates are drawn."
    return Picture.of_panels(panels, caption)


def trail_table(trails: Trails, truth: Room | None) -> Table:
    """A column that is unknown for every track is left out."""
    rows = []
    for trail in trails.longest(MOST_TRAILS):
        breathing_hz = trail.values("breathing_hz")
        rows.append(
            (
                str(trail.id),
                *map(
                    quantity, (trail.first_s, trail.time_s[-1], trail.latest.x_m, trail.latest.y_m)
                ),
                _median(np.hypot(trail.values("vx_m_s"), trail.values("vy_m_s"))),
                _median(trail.values("position_std_m")),
                _median(_errors_m(trail, truth)),
                _median(60 * breathing_hz, decimals=0),
            )
        )
    columns = (*_COLUMNS, "Error m", "Breaths/min")
    known = [n for n in range(len(columns)) if any(row[n] != UNKNOWN for row in rows)]
    shown = [columns[n] for n in known]
    note = " ".join(_MEANINGS[name] for name in shown if name in _MEANINGS)
    return Table(shown, [[row[n] for n in known] for row in rows], note)


def _errors_m(trail: Trail, truth: Room | None) -> Real:
    if not (truth and truth.people):
        return np.zeros(0)
    true_m = np.array([person.trunk_m(trail.time_s)[:, :2] for person in truth.people])
    return np.asarray(np.linalg.norm(true_m - trail.place_m, axis=-1).min(axis=0))


def _median(values: Real, decimals: int = 2) -> str:
    known = values[np.isfinite(values)]
    return quantity(float(np.median(known)) if len(known) else None, decimals=decimals)
