"""A cycle's timeline as a figure: all of it, and one frame of each kind close up."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from isac.drivers.interface.array import Codes
from isac.drivers.interface.program import Burst, Program, Slot
from isac.testbed.dsp.base import Integer
from isac.testbed.formats.recording import RecordedStage
from isac.testbed.report import style
from isac.testbed.report.page import new_figure
from isac.testbed.scheduler import Stage
from isac.testbed.scheduler.timeline import STAGE_NAMES

_MOST_DRAWN_SPANS = 4000
_MOST_LABELLED_SLOTS = 32
_LETTER_SHARE = 0.009
_SETTLING_COLOUR = "#f0a030"
_FRAME_NAMES = {"s": "One S-frame", "c": "One C-frame"}


def draw_timeline(
    stages: Sequence[Stage], rate_hz: float, starts: Sequence[int] | None = None
) -> Figure:
    """``starts`` are the stages' first samples. Without them, each follows the last at once."""
    starts = starts or [0, *accumulate(stage.duration for stage in stages[:-1])]
    framed = [stage for stage in stages if stage.kind in _FRAME_NAMES]
    figure = new_figure(2.6 + 1.35 * len(framed))
    heights = [3, *(1 for _ in framed)]
    whole, *zooms = figure.subplots(len(heights), height_ratios=heights, squeeze=False)[:, 0]
    _draw_cycle(whole, stages, [start - starts[0] for start in starts], rate_hz)
    for axes, stage in zip(zooms, framed, strict=True):
        _draw_frame(axes, stage, rate_hz)
    style.legend(figure)
    return figure


def as_run(stage: RecordedStage) -> Stage:
    """A recorded stage as a timeline, with the time that really passed between its bursts."""
    times = [burst.global_index for burst in stage.bursts]
    bursts = tuple(
        Burst(burst.length, tuple(Slot(*slot) for slot in burst.slots), after=time - before)
        for burst, time, before in zip(stage.bursts, times, times[:1] + times, strict=False)
    )
    spans = tuple(tuple(burst.spans) for burst in stage.bursts)
    record = stage.record
    return Stage(
        record.kind, record.signal, Program(stage.codes, bursts), spans, record.frame_spans
    )


def beam_numbers(table: Codes) -> Integer:
    """Each entry's two beams, numbered from 1 in order of first use, ``(B, 2)``."""
    rows = np.concatenate([table.phase, table.gain], axis=-1).reshape(2 * len(table), -1)
    seen: dict[bytes, int] = {}
    return np.array([seen.setdefault(row.tobytes(), len(seen) + 1) for row in rows]).reshape(-1, 2)


def _draw_cycle(axes: Axes, stages: Sequence[Stage], starts: list[int], rate_hz: float) -> None:
    to_ms = 1e3 / rate_hz
    end = starts[-1] + stages[-1].duration
    for stage, start in zip(stages, starts, strict=True):
        spans = np.array(
            [
                (start + first + span.start, start + first + span.stop, span.entry)
                for first, marked in zip(stage.starts, stage.spans, strict=True)
                for span in marked
            ]
        )
        if len(spans) > _MOST_DRAWN_SPANS:  # a stride would beat against the scan's period
            spans = np.random.default_rng(0).choice(spans, _MOST_DRAWN_SPANS, replace=False)
        beams = beam_numbers(stage.program.table)[spans[:, 2]]
        axes.axvspan(start * to_ms, (start + stage.duration) * to_ms, color="#f1f4f8", linewidth=0)
        for chain, width in ((1, 4.0), (0, 2.2)):
            axes.hlines(
                beams[:, chain],
                spans[:, 0] * to_ms,
                np.maximum(spans[:, 1], spans[:, 0] + end / 350) * to_ms,
                colors=style.CHAIN_COLOURS[chain],
                linewidth=width,
            )
    _name_stages(axes, stages, [start / end for start in starts], end * to_ms)
    axes.margins(x=0.01, y=0.08)
    axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    style.tidy(axes, x="Time in the cycle (ms)", y="Beam of the stage", grid=False)


def _name_stages(axes: Axes, stages: Sequence[Stage], shares: list[float], end_ms: float) -> None:
    """Each name starts with its stage, or as soon after as the name before it leaves room."""
    free = 0.0
    for stage, share in zip(stages, shares, strict=True):
        left, name = max(share, free), STAGE_NAMES[stage.kind]
        free = left + _LETTER_SHARE * (len(name) + 1)
        place = axes.get_xaxis_transform()
        axes.text(left * end_ms, 1.02, name, transform=place, va="bottom", size=9, c=style.INK)


def _draw_frame(axes: Axes, stage: Stage, rate_hz: float) -> None:
    to_us = 1e6 / rate_hz
    spans = stage.spans[0][: stage.frame_spans]
    beams = beam_numbers(stage.program.table)
    switches = [0, *(span.stop for span in spans[:-1])]
    settling = [(at * to_us, (s.start - at) * to_us) for at, s in zip(switches, spans, strict=True)]
    used = [(span.start * to_us, (span.stop - span.start) * to_us) for span in spans]
    for chain, colour in enumerate(style.CHAIN_COLOURS):
        lane = (chain - 0.42, 0.84)
        axes.broken_barh(used, lane, facecolor=colour, edgecolor="white", label=f"chain {chain}")
        for span, (left, width) in zip(spans, used, strict=True):
            if len(spans) <= _MOST_LABELLED_SLOTS:
                number = beams[span.entry, chain]
                name = f"beam {number}" if len(spans) <= 8 else str(number)
                ink = style.INK if chain else "white"
                axes.text(left + width / 2, chain, name, ha="center", va="center", size=8, c=ink)
    if unused := [bar for bar in settling if bar[1] > 0]:
        label = "settling, never used"
        axes.broken_barh(unused, (-0.5, 2), color=_SETTLING_COLOUR, linewidth=0.8, label=label)
    axes.set_yticks([0, 1], ["Chain 0", "Chain 1"])
    axes.set_ylim(1.55, -0.55)
    axes.margins(x=0.01)
    note = f"{spans[0].start:,} samples settle" if unused else "the beams settle before the burst"
    title = f"{_FRAME_NAMES[stage.kind]}: {note}{' in each slot' * (len(spans) > 1)}"
    style.tidy(axes, title, x="Time in the frame (µs)", grid=False)
