"""The folder of one run: its recording, and the files that stand beside it."""

import os
from pathlib import Path

from isac.drivers.emulator import Scene
from isac.drivers.support.errors import InputError
from isac.drivers.support.userfile import parse
from isac.testbed.formats.versioned import read_json, write_json

RESULTS = "results.jsonl"
REPORT = "report.html"
TRUTH = "truth.json"
# Each format is a subset of the next. Format 2 added rooms, people and the errors of phase
# shifters. Format 3 added heights, clutter, moves and paths through time.
_TRUTH_FORMAT = 3


def check_unused(folder: Path) -> None:
    """A run is never overwritten."""
    if not folder.exists():
        return
    if not folder.is_dir() or any(folder.iterdir()):
        how = "not empty" if folder.is_dir() else "a file"
        raise InputError(f"{folder}: already exists and is {how}; name a new folder")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: cannot be written in; choose a folder that you may use")


def create(folder: Path, truth: Scene | None) -> None:
    check_unused(folder)
    folder.mkdir(parents=True, exist_ok=True)
    if truth:
        write_json(folder / TRUTH, _TRUTH_FORMAT, {"scene": truth.model_dump(mode="json")})


def read_truth(folder: Path) -> Scene | None:
    """The scene of a run on the in-process emulator. It is for scoring and nothing else."""
    path = folder / TRUTH
    if not path.is_file():
        return None
    stored = read_json(path, _TRUTH_FORMAT, "restore it, or remove it")
    return parse(Scene, stored.get("scene", {}), str(path))
