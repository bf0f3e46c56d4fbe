"""The folder of one run: its recording, and the files that stand beside it."""

import json
from pathlib import Path

from isac.drivers.emulator import Scene
from isac.drivers.errors import InputError
from isac.drivers.storage import write_atomically
from isac.drivers.userfile import parse, read_text

RESULTS = "results.jsonl"
REPORT = "report.html"
TRUTH = "truth.json"
_TRUTH_FORMAT = 1


def check_unused(folder: Path) -> None:
    """A run is never overwritten."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{folder}: already exists and is not empty; name a new folder")


def create(folder: Path, truth: Scene | None) -> None:
    check_unused(folder)
    folder.mkdir(parents=True, exist_ok=True)
    if truth:
        stored = {"format": _TRUTH_FORMAT, "scene": truth.model_dump(mode="json")}
        write_atomically(folder / TRUTH, json.dumps(stored, indent=1))


def read_truth(folder: Path) -> Scene | None:
    """The scene of a run on the in-process emulator. It is for scoring and nothing else."""
    path = folder / TRUTH
    if not path.is_file():
        return None
    try:
        stored = json.loads(read_text(path))
        version, scene = stored["format"], stored["scene"]
    except (json.JSONDecodeError, KeyError, TypeError):
        raise InputError(f"{path}: is damaged; restore it, or remove it") from None
    if version != _TRUTH_FORMAT:
        raise InputError(f"{path}: format: is {version!r}; upgrade isac-testbed")
    return parse(Scene, scene, str(path))
