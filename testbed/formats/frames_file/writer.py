"""Writing a frames file."""

from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

import numpy as np

from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath, creating
from isac.testbed.estimator import Frames
from isac.testbed.formats.frames_file.layout import FORMAT, FORMAT_KEY, SCALARS
from isac.testbed.formats.frames_file.variable import Array
from isac.testbed.formats.results import Result
from isac.testbed.formats.results_csv import PATH_COLUMNS, RATE_COLUMNS, path_records

_MOST_MAT_BYTES = 2**31 - 1024


def write_frames(frames: Frames, path: StrPath, *, results: Iterable[Result] = ()) -> None:
    """Write ``.npz`` or ``.mat`` (version 5), by the suffix. The file appears whole, or not at all.

    An existing file is never overwritten. The paths of ``results`` go beside the frames, as the
    columns of a table whose keys start with ``path_``.
    """
    path = Path(path)
    save = {".npz": _save_npz, ".mat": _save_mat}.get(path.suffix.lower())
    if save is None:
        raise InputError(f"{path}: a frames file's name must end in .npz or .mat")
    with creating(path) as file:
        arrays = flatten(frames) | _path_columns(results)
        if save is _save_mat and max(value.nbytes for value in arrays.values()) > _MOST_MAT_BYTES:
            raise InputError(f"{path}: a .mat file holds no array over 2 GB; write .npz")
        save(file, arrays)


def flatten(frames: Frames) -> dict[str, Array]:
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


def _path_columns(results: Iterable[Result]) -> dict[str, Array]:
    rows = [row for each in results if each.paths for row in path_records(each.to_json())]
    return {
        f"path_{name}": np.array([row[name] for row in rows], str if name == "kind" else float)
        for name in ("time_s", *PATH_COLUMNS, *RATE_COLUMNS)
        if rows
    }


def _save_npz(file: IO[bytes], arrays: dict[str, Any]) -> None:
    np.savez(file, **arrays)


def _save_mat(file: Any, arrays: dict[str, Any]) -> None:
    from scipy.io import savemat

    # The paths' columns stand upright, and their text is a cell array, as MATLAB's table() wants.
    columns = {key: value[:, None] for key, value in arrays.items() if key.startswith("path_")}
    cells = {key: value.astype(object) for key, value in columns.items() if value.dtype.kind == "U"}
    savemat(file, arrays | columns | cells)
