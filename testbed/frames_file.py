"""Frames files: demodulated symbols in ``.npz`` or MATLAB ``.mat``, under the keys of Frames."""

import difflib
import os
from pathlib import Path
from typing import IO, Any
from uuid import uuid4

import numpy as np

from isac.drivers.errors import InputError
from isac.testbed.array_file import Array, read_arrays
from isac.testbed.estimator import Frames, FramesError, SteeringTable
from isac.testbed.estimator.base import LIGHT_M_S
from isac.testbed.estimator.frames import AXES
from isac.testbed.estimator.methods import drop_non_finite

FORMAT_VERSION = 1

_AXES = AXES | {
    "format_version": "",
    "carrier_hz": "",
    "symbol_s": "",
    "steering_deg": "G",
    "steering": "GN",
}
_COMPLEX = ("s_symbols", "s_weights", "c_symbols", "c_weights", "steering")
_WIDEST_SPACING_WAVELENGTHS = 8.0
_NARROWEST_SPACING_HZ = 10.0
_MOST_MAT_BYTES = 2**31 - 1024


def read_frames(path: str | os.PathLike[str]) -> Frames:
    """Read a frames file. Whatever is wrong with it is an InputError naming the file and field.

    A few non-finite frames pass: ``estimate`` drops them with a warning.
    """
    path = Path(path)
    arrays, others = read_arrays(path, _AXES)
    try:
        _check_version(arrays.pop("format_version", np.array(FORMAT_VERSION)))
        # MATLAB users write [] for what they do not have.
        fields = {key: _typed(key, value) for key, value in arrays.items() if value.size}
        frames = _assemble({key: _shaped(key, fields) for key in fields})
        _check_units(frames)
        drop_non_finite(frames)
        _check_spelling(fields, others)
    except FramesError as error:
        raise InputError(f"{path}: {error}{_hint(str(error), arrays, others)}") from error
    return frames


def write_frames(frames: Frames, path: str | os.PathLike[str]) -> None:
    """Write ``.npz`` or ``.mat`` (version 5), by the suffix. The file appears whole, or not at all.

    An existing file is never overwritten.
    """
    path = Path(path)
    save = {".npz": _save_npz, ".mat": _save_mat}.get(path.suffix.lower())
    if save is None:
        raise InputError(f"{path}: a frames file's name must end in .npz or .mat")
    arrays = _flatten(frames)
    if save is _save_mat and max(value.nbytes for value in arrays.values()) > _MOST_MAT_BYTES:
        raise InputError(f"{path}: a .mat file holds no array over 2 GB; write .npz")
    partial = path.with_name(f".{uuid4().hex}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with partial.open("xb") as file:
            try:
                save(file, arrays)
                file.flush()
                os.fsync(file.fileno())
                file.close()
                _publish(partial, path)
            finally:
                partial.unlink(missing_ok=True)
    except OSError as error:
        if path.exists():
            raise InputError(f"{path}: already exists; choose another name") from error
        raise InputError(f"{path}: {error.strerror}; choose a place you can write to") from error


def _publish(partial: Path, path: Path) -> None:
    try:
        os.link(partial, path)
    except OSError:
        # FAT and some shares have no hard links. Claiming the name fails too if it is taken.
        path.touch(exist_ok=False)
        partial.replace(path)


def _flatten(frames: Frames) -> dict[str, Array]:
    values: dict[str, Any] = {
        "format_version": FORMAT_VERSION,
        "carrier_hz": frames.carrier_hz,
        "symbol_s": frames.symbol_s,
        **frames.arrays(),
    }
    if frames.s_weights is not None and (frames.s_weights == frames.s_weights[0]).all():
        values["s_weights"] = frames.s_weights[0]
    if frames.steering is not None:
        values |= {"steering_deg": frames.steering.aoa_deg, "steering": frames.steering.response}
    return {key: np.asarray(value) for key, value in values.items() if value is not None}


def _save_npz(file: IO[bytes], arrays: dict[str, Any]) -> None:
    np.savez(file, **arrays)


def _save_mat(file: Any, arrays: dict[str, Any]) -> None:
    from scipy.io import savemat

    savemat(file, arrays)


def _check_version(version: Array) -> None:
    if version.size != 1 or version.item() not in range(1, FORMAT_VERSION + 1):
        raise FramesError(
            f"format_version: is {version.squeeze()}, and this program reads version "
            f"{FORMAT_VERSION}; upgrade isac-testbed"
        )


def _typed(key: str, value: Array) -> Array:
    """Native, C-ordered numbers. MATLAB drops a zero imaginary part and stores counts as floats."""
    if key in _COMPLEX:
        single = key.endswith("_symbols") and value.dtype.char in "fF"
        return np.asarray(value, dtype=np.complex64 if single else np.complex128, order="C")
    if np.iscomplexobj(value) and value.imag.any():
        raise FramesError(f"{key}: is complex; give real numbers")
    if key == "c_burst":
        if not (np.isfinite(value).all() and (value == np.round(value.real)).all()):
            raise FramesError("c_burst: give a whole number for each frame")
        return value.real.astype(np.int64)
    return np.asarray(value.real, dtype=float, order="C")


def _shaped(key: str, fields: dict[str, Array]) -> Any:
    """Undo MATLAB's forms: 1×1 scalars, rows or columns, and dropped trailing axes of size 1."""
    value, axes = fields[key], _AXES[key]
    if not axes:
        if value.size != 1:
            raise FramesError(f"{key}: has shape {value.shape}; give one number")
        return value.item()
    is_vector = value.size == max(value.shape, default=1)
    if len(axes) == 1:
        return value.ravel() if is_vector else value
    frames_by_slots = fields.get("s_symbols", value).shape[:2]
    if key == "s_time_s" and is_vector and 1 in frames_by_slots:
        return value.reshape(frames_by_slots) if value.size == np.prod(frames_by_slots) else value
    last = fields.get({"K": "subcarrier_hz", "N": "element_m"}.get(axes[-1], ""))
    if last is not None and last.size == 1 and value.shape[-1:] != (1,) and value.ndim < len(axes):
        value = value[..., None]
    return value[0] if key == "s_weights" and value.ndim == 4 and len(value) == 1 else value


def _assemble(fields: dict[str, Any]) -> Frames:
    for key, meaning in (("carrier_hz", "the carrier"), ("subcarrier_hz", "their offsets")):
        if key not in fields:
            raise FramesError(f"{key}: missing; give {meaning}, in hertz")
    angles, response = fields.pop("steering_deg", None), fields.pop("steering", None)
    if (angles is None) != (response is None):
        missing = "steering" if response is None else "steering_deg"
        raise FramesError(f"{missing}: missing; give both steering_deg and steering, or neither")
    table = None if angles is None else SteeringTable(angles, response)
    return Frames(**fields, steering=table)


def _check_units(frames: Frames) -> None:
    """Refuse the slips of unit that would otherwise give confident, wrong answers."""
    spacing_hz = np.diff(np.sort(frames.subcarrier_hz))
    if spacing_hz.size and spacing_hz.min() < _NARROWEST_SPACING_HZ:
        raise FramesError(
            f"subcarrier_hz: has subcarriers {spacing_hz.min():g} Hz apart; "
            "give offsets in hertz, not in megahertz or as subcarrier numbers"
        )
    if frames.element_m is not None and len(positions := np.unique(frames.element_m)) > 1:
        wavelengths = np.diff(positions).min() * frames.carrier_hz / LIGHT_M_S
        if wavelengths > _WIDEST_SPACING_WAVELENGTHS:
            raise FramesError(
                f"element_m: has elements {wavelengths:.0f} wavelengths apart; "
                "give positions in metres, not in millimetres or wavelengths"
            )


def _check_spelling(fields: dict[str, Array], others: list[str]) -> None:
    """Extra keys are harmless, but a stage must not vanish because its symbols are misnamed."""
    for stage in "sc":
        key = f"{stage}_symbols"
        if key not in fields and f"{stage}_time_s" in fields and _likeness(key, others):
            raise FramesError(f"{key}: missing, though {stage}_time_s is there")


def _likeness(key: str, others: list[str]) -> list[str]:
    return difflib.get_close_matches(key, others, n=1, cutoff=0.75)


def _hint(message: str, arrays: dict[str, Array], others: list[str]) -> str:
    """Point at a key that looks like a misspelling of the missing one."""
    for key in message.partition(":")[0].split(", "):
        if key not in arrays and (like := _likeness(key, others)):
            return f" (the file has {like[0]!r}: rename it to {key!r})"
    return ""
