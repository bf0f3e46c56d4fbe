"""Uplink sensing, from beam schedule to report. Names are imported when they are first used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from isac.testbed.analysis import estimate, load_frames
    from isac.testbed.bench import load_bench
    from isac.testbed.frames_file import write_frames
    from isac.testbed.report.run import write_report
    from isac.testbed.results import Result
    from isac.testbed.sensing import sense

__all__ = [
    "Result",
    "estimate",
    "load_bench",
    "load_frames",
    "sense",
    "write_frames",
    "write_report",
]

_HOMES = {
    "Result": "results",
    "estimate": "analysis",
    "load_bench": "bench",
    "load_frames": "analysis",
    "sense": "sensing",
    "write_frames": "frames_file",
    "write_report": "report.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
