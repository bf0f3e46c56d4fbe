"""The report's chapter on the people who were followed."""

from collections.abc import Iterator

import numpy as np

from isac.drivers.emulator.physics.room import Room
from isac.testbed.dsp.base import Real
from isac.testbed.report import style
from isac.testbed.report.page import Block, Picture, Table, Text, new_figure
from isac.testbed.report.tables import UNKNOWN, quantity
from isac.testbed.report.tracks import motion
from isac.testbed.report.tracks.plan import draw_plan
from isac.testbed.report.tracks.trails import LONGEST_TRAIL, MOST_TRAILS, Trail, Trails

MOST_SPECTROGRAMS = 6
_COLUMNS = ("Track", "From s", "To s", "Last x m", "Last y m", "Speed m/s", "Deviation m")


def people(trails: Trails, truth: Room | None, carrier_hz: float) -> Iterator[Block | None]:
    """Nothing if there was no update. ``carrier_hz`` is needed only for the truth's Doppler."""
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
    """The plan if places can be known, beside each quantity that is known through time."""
    names = motion.known_quantities(trails)
    placed = any(track.x_m is not None for update in trails.kept for track in update.tracks)
    has_plan = placed or (not names and trails.layout.source_at_m is not None)
    if not (names or has_plan):
        return None
    figure = new_figure(5.5 if has_plan else 0.9 + 1.7 * len(names))
    widths = [3] * has_plan + [2] * bool(names)
    grid = figure.add_gridspec(max(len(names), 1), len(widths), width_ratios=widths, wspace=0.04)
    captions = []
    if has_plan:
        draw_plan(figure.add_subplot(grid[:, 0]), trails, truth)
        captions.append(
            "The room from above. A trail ends at its track's number, and an ellipse should hold "
            "the person 95 times in 100."
        )
    time_s = [update.time_s for update in trails.kept]
    trunks = truth.trunks(time_s, carrier_hz) if truth else None
    panels = [figure.add_subplot(grid[row, -1]) for row in range(len(names))]
    for axes, name in zip(panels, names, strict=True):
        motion.draw_through_time(axes, trails, name, trunks)
        axes.tick_params(labelbottom=axes is panels[-1])
    if panels:
        panels[-1].set_xlabel("Time (s)")
        figure.align_ylabels(panels)
        captions.append(f"The tracks of {trails.count:,} updates through time{trails.thinning}.")
    if not has_plan:
        for trail in trails.longest(len(style.TRACK_COLOURS)):
            panels[0].plot([], [], color=style.track_colour(trail.id), label=f"track {trail.id}")
    style.legend(figure)
    return Picture.of(figure, " ".join(captions))


def spectrograms_picture(trails: Trails) -> Picture | None:
    shown = [trail for trail in trails.longest(MOST_SPECTROGRAMS) if motion.spectrogram(trail)]
    if not shown:
        return None
    figure = new_figure(0.6 + 1.9 * len(shown))
    # One time axis serves unless it would leave a track a sliver, as in a long run.
    times_s = [trail.time_s for trail in shown]
    together = bool(np.ptp(np.concatenate(times_s)) < 2 * max(map(np.ptp, times_s)))
    panels = list(figure.subplots(len(shown), sharex=together, squeeze=False)[:, 0])
    image = motion.draw_spectrograms(panels, shown)
    if together:
        panels[-1].set_xlim(min(map(min, times_s)), max(map(max, times_s)))
    panels[-1].set_xlabel("Time (s)")
    scale = figure.colorbar(image, ax=panels, aspect=14 * len(shown), pad=0.015)
    style.tidy(scale.ax, y="dB over the floor", grid=False)
    caption = (
        "Micro-Doppler: the spectrum at each track's place. The dashed line is the track's own "
        "Doppler, which is the trunk's. Arms and legs swing to either side of it."
    )
    if any(trail.count > LONGEST_TRAIL for trail in shown):
        caption += f" Only a track's last {LONGEST_TRAIL} updates are drawn."
    return Picture.of(figure, caption)


def trail_table(trails: Trails, truth: Room | None) -> Table:
    """Speed, deviation and error are medians. The error is the distance to the nearest person."""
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
    return Table([columns[n] for n in known], [[row[n] for n in known] for row in rows])


def _errors_m(trail: Trail, truth: Room | None) -> Real:
    if not (truth and truth.people):
        return np.zeros(0)
    true_m = np.array([person.trunk_m(trail.time_s) for person in truth.people])
    return np.asarray(np.linalg.norm(true_m - trail.place_m, axis=-1).min(axis=0))


def _median(values: Real, decimals: int = 2) -> str:
    known = values[np.isfinite(values)]
    return quantity(float(np.median(known)) if len(known) else None, decimals=decimals)
