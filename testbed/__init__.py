"""Uplink sensing, from beam schedule to report. Names are imported when they are first used."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from isac.testbed.analysis.pipeline import estimate, load_frames
    from isac.testbed.analysis.tracks import track
    from isac.testbed.bench import load_bench
    from isac.testbed.comparison import score
    from isac.testbed.doctor import examine
    from isac.testbed.export import export_run
    from isac.testbed.formats.frames_file import write_frames
    from isac.testbed.formats.results import Result
    from isac.testbed.monitor.publisher import Publisher
    from isac.testbed.report.notebook import plot, table
    from isac.testbed.report.run import write_report
    from isac.testbed.sensing import sense
    from isac.testbed.sensing.calibrating import calibrate
    from isac.testbed.sensing.preview import timeline
    from isac.testbed.sensing.waveform_file import export_waveform

__all__ = [
    "Publisher",
    "Result",
    "calibrate",
    "estimate",
    "examine",
    "export_run",
    "export_waveform",
    "load_bench",
    "load_frames",
    "plot",
    "score",
    "sense",
    "table",
    "timeline",
    "track",
    "write_frames",
    "write_report",
]

_HOMES = {
    "Publisher": "monitor.publisher",
    "Result": "formats.results",
    "calibrate": "sensing.calibrating",
    "estimate": "analysis.pipeline",
    "examine": "doctor",
    "export_run": "export",
    "export_waveform": "sensing.waveform_file",
    "load_bench": "bench",
    "load_frames": "analysis.pipeline",
    "plot": "report.notebook",
    "score": "comparison",
    "sense": "sensing",
    "table": "report.notebook",
    "timeline": "sensing.preview",
    "track": "analysis.tracks",
    "write_frames": "formats.frames_file",
    "write_report": "report.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
