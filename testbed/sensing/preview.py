"""What a bench would do, without running it."""

from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from isac.drivers.interface.pace import pace
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath, check_replaceable, make_room, replacing
from isac.testbed.bench import BenchLike, load_bench
from isac.testbed.scheduler import Schedule, Stage
from isac.testbed.sensing.run import schedule_for

# Each format's field for the program that made the picture.
_PICTURES = {".png": "Software", ".svg": "Creator", ".pdf": "Creator"}
_MARK = "isac timeline"
_WALKING_M_S = 1.2


def timeline(bench: BenchLike, *, draw: StrPath | None = None) -> Schedule:
    """Check a bench's plan, and compile it. The schedule's ``preview()`` gives a cycle's stages.

    Args:
        draw: a .png, .svg or .pdf file to draw them in.
    """
    schedule = schedule_for(load_bench(bench))
    if draw is not None:
        _draw(schedule, Path(draw))
    return schedule


def pace_facts(schedule: Schedule) -> list[tuple[str, str]]:
    """A cycle's real length, and for how long the scene must hold still."""
    array, receiver = schedule.bench.array, schedule.bench.receiver
    stages = schedule.preview()[1 if schedule.plan.repeat else 0 :]  # a search is not repeated
    air_s = sum(stage.duration for stage in stages) / receiver.sample_rate_hz
    facts = [("Cycle", f"{schedule.cycle_s:.3g} s with all waits, of which {air_s:.3g} s on air")]
    if receiver.link_rate_hz:
        facts.append(("Link", f"{receiver.link_rate_hz / 1e6:.3g} MS/s"))
    if schedule.timing == "dwell":
        dwells_s = pace(stages[-1].program, array, receiver).total_s
        walked = f"a walker covers {dwells_s * _WALKING_M_S:.2g} m"
        facts.append(("Dwells", f"{dwells_s:.3g} s from first to last, in which {walked}"))
    return facts


def _paced(schedule: Schedule) -> tuple[list[Stage], list[int]]:
    """The stages with the waits between their bursts, and each stage's first sample."""
    array, receiver = schedule.bench.array, schedule.bench.receiver
    stages, starts, elapsed_s = [], [], 0.0
    for stage in schedule.preview():
        found = pace(stage.program, array, receiver)
        firsts = [receiver.samples(elapsed_s + start_s) for start_s in found.starts_s]
        gaps = [None, *(later - earlier for earlier, later in pairwise(firsts))]
        bursts = (replace(b, after=gap) for b, gap in zip(stage.program.bursts, gaps, strict=True))
        stages.append(replace(stage, program=replace(stage.program, bursts=tuple(bursts))))
        starts.append(firsts[0])
        elapsed_s += found.total_s
    return stages, starts


def _draw(schedule: Schedule, path: Path) -> None:
    from isac.testbed.report.timeline import draw_timeline

    if (suffix := path.suffix.lower()) not in _PICTURES:
        raise InputError(f"{path}: end the name in one of {', '.join(_PICTURES)}")
    check_replaceable(path, _MARK.encode(), "a timeline")
    make_room(path)
    stages, starts = _paced(schedule)
    figure = draw_timeline(stages, schedule.bench.receiver.sample_rate_hz, starts)
    with replacing(path) as file:
        figure.savefig(file, format=suffix[1:], dpi=150, metadata={_PICTURES[suffix]: _MARK})
