"""The report of one run, recording or frames file. It leaves out only what the input lacks."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from threadpoolctl import threadpool_limits

from isac.calibration import Calibration
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.testbed.estimator import Frames
from isac.testbed.evaluation import score_run
from isac.testbed.formats.recording import Header
from isac.testbed.formats.results import Result
from isac.testbed.report.figures.angles import beams_picture, spectrum_picture
from isac.testbed.report.figures.constellation import constellation_picture
from isac.testbed.report.figures.history import history_picture
from isac.testbed.report.figures.maps import maps_picture
from isac.testbed.report.page import (
    Block,
    Chapter,
    Facts,
    Picture,
    Table,
    Text,
    check_replaceable,
    write_page,
)
from isac.testbed.report.run_data import RunData, gather
from isac.testbed.report.summary import summary, true_room
from isac.testbed.report.tables import (
    PATH_NOTE,
    STAGE_COLUMNS,
    path_columns,
    path_rows,
    result_facts,
    stage_rows,
)
from isac.testbed.report.timeline import as_run, draw_timeline
from isac.testbed.report.tracks.chapter import people
from isac.testbed.report.truth import room_truth_table, truth_table
from isac.testbed.scheduler.waveform import Waveform
from isac.testbed.scoring import Score
from isac.testbed.tracking import Update

Blocks: TypeAlias = Iterator[Block | None]


def write_report(
    source: StrPath,
    out: StrPath,
    *,
    results: Sequence[Result] | None = None,
    calibration: Calibration | None = None,
    updates: Iterable[Update] | None = None,
    figures: StrPath | None = None,
    score: Score | None = None,
) -> None:
    """Write one self-contained HTML page. It replaces an earlier report, and no other file.

    Args:
        source: a run folder, a recording or a frames file.
        results: those of ``source``. By default the run's own are shown, and if there are none,
            or a ``calibration`` is given, the source is estimated.
        calibration: in place of the one stored in the recording.
        updates: the tracker's, in place of the run's own. With these, nothing is estimated.
        figures: a new folder, in which each figure is also saved as PDF and as SVG.
        score: of the tracks against a truth. By default they are scored against an emulated room.
    """
    folder = None if figures is None else Path(figures)
    check_replaceable(Path(out), folder)
    with threadpool_limits(1):
        data = gather(Path(source), results, calibration, updates)
        if score is None and data.recording and data.room and data.trails.count:
            with suppress(InputError):  # a run that was cut short may have no frame to score
                score = score_run(data.recording.path.parent, data.trails.kept)
        chapters = [
            Chapter("Summary", summary(data, score)),
            Chapter("People", _people(data)),
            Chapter("Through time", _through_time(data)),
            Chapter("Paths", _paths(data)),
            Chapter("Angles and beams", _angles(data)),
            Chapter("Doppler and delay", _maps(data)),
            Chapter("Truth beside estimate", _truth(data)),
            Chapter("Timeline", _timeline(data)),
            Chapter("Link", _link(data)),
            Chapter("Bench" if data.recording else "Input", _origin(data)),
        ]
        emulated = bool(data.recording and data.recording.header.emulated)
        write_page(Path(out), Path(source).resolve().name, chapters, emulated, folder)


def _people(data: RunData) -> Blocks:
    carrier_hz = data.recording.header.bench.carrier_hz if data.recording else 0.0
    return people(data.trails, true_room(data), carrier_hz)


def _through_time(data: RunData) -> Blocks:
    """A run that follows people estimates its paths seldom, and two results make no chart."""
    if data.history.count > (2 if data.trails.count else 1):
        yield history_picture(data.history)


def _paths(data: RunData) -> Blocks:
    history = data.history
    if (result := history.shown) is None:
        return
    if history.count > 1:
        why = ""
        if history.shown_number < history.count:
            moving = any(path.kind == "moving" for path in result.paths)
            why = f" It is the last with {'strong motion' if moving else 'a path'}."
        yield Text(
            f"The rest of this page shows result {history.shown_number:,} of {history.count:,}, "
            f"from {result.start_s:.3f} to {result.end_s:.3f} s.{why}"
        )
    table = Table(path_columns(result), path_rows(result), PATH_NOTE)
    yield table if table.rows else None
    yield Facts(result_facts(result))


def _truth(data: RunData) -> Blocks:
    if (result := data.history.shown) is None:
        return
    if room := data.room:
        yield Text(
            "The room has hundreds of paths. These are the LoS, each person's trunk and the "
            "strongest static echoes, beside the estimates that agree with them."
        )
        yield room_truth_table(room, result)
    elif data.truth:
        table = truth_table(data.truth, result)
        yield table if table.rows else Text("The scene holds noise alone.")


def _angles(data: RunData) -> Blocks:
    if data.frames and (result := data.history.shown):
        yield spectrum_picture(data.frames, result)
        yield beams_picture(data.frames, result.paths)


def _maps(data: RunData) -> Blocks:
    if data.frames and data.history.shown:
        yield maps_picture(data.frames, data.history.shown)


def _timeline(data: RunData) -> Blocks:
    if data.recording and data.cycle:
        rate_hz = data.recording.header.bench.receiver.sample_rate_hz
        stages = [as_run(stage) for stage in data.cycle]
        starts = [stage.bursts[0].global_index for stage in data.cycle]
        caption = "The cycle as it was recorded, with the beam that each chain held."
        if not all(burst.exact for stage in data.cycle for burst in stage.bursts):
            caption += " The time between bursts is the host's guess."
        yield Picture.of(draw_timeline(stages, rate_hz, starts), caption)
        yield Table(STAGE_COLUMNS, stage_rows(stages, rate_hz))


def _link(data: RunData) -> Blocks:
    link = data.history.shown and data.history.shown.link
    waveform = data.recording and data.recording.header.waveform
    if link and isinstance(waveform, Waveform) and data.points is not None:
        yield constellation_picture(data.points, waveform.levels, link)


def _origin(data: RunData) -> Blocks:
    if data.recording:
        yield Facts(_bench_facts(data.recording.header, data.calibration))
    elif data.frames:
        yield Facts(_frames_facts(data.frames))


def _bench_facts(header: Header, calibration: Calibration | None) -> list[tuple[str, str]]:
    array, waveform = header.bench.array, header.waveform
    rate_hz = header.bench.receiver.sample_rate_hz
    wiring = {"full": "fully connected", "split": "split between the chains"}[array.wiring]
    gains = "phase only" if array.phase_only else f"{len(array.gain_law)} gain steps"
    facts = [
        ("Name", header.name),
        ("Started", f"{header.started:%Y-%m-%d %H:%M:%S %Z}, with seed {header.seed}"),
        ("Radio", f"{header.bench.carrier_hz / 1e9:g} GHz, sampled at {rate_hz / 1e6:g} MHz"),
        ("Elements", f"{array.elements}, {wiring}; {array.phase_steps} phase steps, {gains}"),
        ("Waveform", waveform.summary()),
        (
            "Calibration",
            f"of {calibration.measured_at:%Y-%m-%d %H:%M %Z}" if calibration else "none",
        ),
    ]
    if header.keep == "frames":
        facts.append(("Recording", "holds the demodulated frames, and not the samples"))
    for role, device in header.devices.items():
        settings = "".join(
            f"; {key} = {value}" for key, value in device.settings.items() if value is not None
        )
        facts.append((role.capitalize(), f"{device.identity} ({device.driver}){settings}"))
    return [*facts, ("Software", ", ".join(" ".join(item) for item in header.versions.items()))]


def _frames_facts(frames: Frames) -> list[tuple[str, str]]:
    digital = frames.s_symbols is not None and frames.s_symbols.shape[1] == 1
    stages = {"packets" if digital else "S-frames": frames.s_symbols, "C-frames": frames.c_symbols}
    shown = [f"{len(symbols):,} {name}" for name, symbols in stages.items() if symbols is not None]
    return [
        ("Carrier", f"{frames.carrier_hz / 1e9:g} GHz"),
        ("Subcarriers", str(len(frames.subcarrier_hz))),
        ("Elements", "no geometry" if frames.element_m is None else str(len(frames.element_m))),
        ("Shown", " and ".join(shown)),
    ]
