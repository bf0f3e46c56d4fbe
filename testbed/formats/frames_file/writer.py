"""Writing a frames file, whole or a piece at a time."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath, creating
from isac.testbed.estimator import Frames
from isac.testbed.formats.frames_file.layout import FORMAT, FORMAT_KEY, SCALARS, is_per_frame
from isac.testbed.formats.frames_file.origin import Origin
from isac.testbed.formats.frames_file.saving import Arrays, save_mat, save_npz
from isac.testbed.formats.frames_file.spool import Spool
from isac.testbed.formats.frames_file.variable import Array
from isac.testbed.formats.results import PATH_COLUMNS, RATE_COLUMNS, Result

SAVERS = {".npz": save_npz, ".mat": save_mat}
_KIND = "U6"


def write_frames(frames: Frames, path: StrPath, *, results: Iterable[Result] = ()) -> None:
    """Write ``.npz`` or ``.mat``, by the suffix. The file appears whole, or not at all.

    An existing file is never overwritten. The paths of ``results`` go beside the frames, as the
    columns of a table whose keys start with ``path_``.
    """
    with writing_frames(Path(path)) as writer:
        writer.add(frames)
        for result in results:
            writer.add_paths(result)


@contextmanager
def writing_frames(path: Path, origin: Origin | None = None) -> Iterator["FramesWriter"]:
    """As ``write_frames``, for more frames than fit in memory."""
    if (save := SAVERS.get(path.suffix.lower())) is None:
        raise InputError(f"{path}: a frames file's name must end in .npz or .mat")
    with creating(path) as file, ExitStack() as stack:
        yield (writer := FramesWriter(path.parent, stack))
        save(file, {**writer.arrays(), **(origin or Origin()).arrays()})


class FramesWriter:
    """Gathers the pieces of one run, in order of time."""

    def __init__(self, folder: Path, stack: ExitStack) -> None:
        self._folder, self._stack = folder, stack
        self._shared: dict[str, Array] = {}
        self._spools: dict[str, Spool] = {}

    def add(self, frames: Frames) -> None:
        arrays = flatten(frames)
        if "s_weights" in arrays:
            self._add_s_weights(arrays.pop("s_weights"), len(arrays["s_symbols"]))
        for key, value in arrays.items():
            if is_per_frame(key, value.shape):
                self._append(key, value)
            else:
                self._shared[key] = value

    def add_paths(self, result: Result) -> None:
        rows = result.to_table()
        for name in ("time_s", *PATH_COLUMNS, *RATE_COLUMNS) if result.paths else ():
            column = np.array([row[name] for row in rows], _KIND if name == "kind" else float)
            self._append(f"path_{name}", column)

    def arrays(self) -> Arrays:
        return {**self._shared, **self._spools}

    def _add_s_weights(self, weights: Array, count: int) -> None:
        """They are stored once for as long as all S-frames share them."""
        sharing = "s_weights" not in self._spools and weights.ndim == 3
        if sharing and np.array_equal(self._shared.setdefault("s_weights", weights), weights):
            return
        if (shared := self._shared.pop("s_weights", None)) is not None:
            for _ in range(self._spools["s_symbols"].shape[0]):
                self._append("s_weights", shared[None])
        self._append("s_weights", np.broadcast_to(weights, (count, *weights.shape[-3:])))

    def _append(self, key: str, rows: Array) -> None:
        if key not in self._spools:
            self._spools[key] = self._stack.enter_context(closing(Spool(rows, self._folder)))
        self._spools[key].append(rows)


def flatten(frames: Frames) -> dict[str, Array]:
    """The arrays of a frames file."""
    values: dict[str, Any] = {key: getattr(frames, key) for key in SCALARS}
    values |= {FORMAT_KEY: FORMAT, **frames.arrays()}
    if frames.s_weights is not None and (frames.s_weights == frames.s_weights[0]).all():
        values["s_weights"] = frames.s_weights[0]
        if _is_digital(frames):
            del values["s_weights"]
            values["csi"], values["csi_time_s"] = values.pop("s_symbols"), values.pop("s_time_s")
            values |= {key: values[key][:, 0] for key in ("csi", "csi_time_s")}
    if frames.steering is not None:
        values |= {"steering_deg": frames.steering.aoa_deg, "steering": frames.steering.response}
    return {key: np.asarray(value) for key, value in values.items() if value is not None}


def _is_digital(frames: Frames) -> bool:
    """Whether they are packets in which each element has a chain of its own."""
    weights = frames.s_weights
    if weights is None or frames.s_symbols is None or frames.c_symbols is not None:
        return False
    return np.array_equal(weights[0], np.eye(weights.shape[-1])[None])
