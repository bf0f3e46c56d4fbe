"""Reading a frames file. Keys, shapes and sizes are checked before any symbol is loaded."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.testbed.estimator import Frames, FramesError, SteeringTable
from isac.testbed.estimator.methods import drop_non_finite
from isac.testbed.formats.frames_file import plausibility
from isac.testbed.formats.frames_file.container import Container, naming_damage, open_container
from isac.testbed.formats.frames_file.layout import (
    CSI,
    FORMAT,
    FORMAT_KEY,
    SCALARS,
    STAGE_KEYS,
    STEERING,
    SYMBOLS,
    full_shapes,
    is_per_frame,
)
from isac.testbed.formats.frames_file.variable import Array, Numbers, check_growth
from isac.testbed.formats.versioned import check_version

MOST_BYTES = 8_000_000_000
"""In memory, of a file that is loaded whole: some 480,000 of the benchmark's C-frames."""

_COMPLEX = (*SYMBOLS, "s_weights", "c_weights", "steering")
_REQUIRED = {"carrier_hz": "the carrier", "subcarrier_hz": "their offsets"}


def read_frames(path: StrPath) -> Frames:
    """Read a frames file. Whatever is wrong with it is an InputError naming the file and field.

    A few non-finite frames pass: ``estimate`` drops them with a warning.
    """
    with open_frames_file(Path(path)) as file:
        return file.load()


@contextmanager
def open_frames_file(path: Path) -> Iterator["FramesFile"]:
    with open_container(path, SYMBOLS) as container:
        yield FramesFile(container)


class FramesFile:
    """An open frames file whose headers have been checked.

    Attributes:
        shapes: the arrays' shapes, with every axis of size 1 in its place.
        per_frame: the keys whose first axis counts frames. The others are loaded at once.
    """

    def __init__(self, container: Container) -> None:
        self.path, self.arrays = container.path, _our_arrays(container)
        self._others = [name for name in container.scope if name.lower() not in self.arrays]
        stored = {key: array.shape for key, array in self.arrays.items() if key not in SCALARS}
        fitted = full_shapes(stored)
        self.shapes = stored | fitted
        self.per_frame = [key for key in fitted if is_per_frame(key, fitted[key])]
        with self.naming_faults():
            self._check_keys()
            sizes = self._decoded_bytes()
            with naming_damage(self.path, f"{max(sizes, key=sizes.__getitem__)}: "):
                check_growth(sum(sizes.values()), self.path.stat().st_size)
            # Frames names what does not fit, from stand-ins that take no memory.
            whole = fitted.keys() != stored.keys()
            stand_ins = {
                key: np.broadcast_to(0.0, shape if whole else (1, *shape[1:]))
                for key, shape in self.shapes.items()
                if key in self.per_frame or (key not in fitted and key in (*STAGE_KEYS, *CSI))
            }
            self._shared = {key: self.read(key) for key in self.arrays if key not in stand_ins}
            plausibility.check_units(self.frames(stand_ins))
            plausibility.check_spelling(self.arrays, self._others)

    def load(self) -> Frames:
        """All its frames."""
        with self.naming_faults():
            if sum((sizes := self._decoded_bytes()).values()) > MOST_BYTES:
                key = max(sizes, key=sizes.__getitem__)
                raise FramesError(
                    f"{key}: would take {sizes[key] / 1e9:,.1f} GB, and a file may take "
                    f"{MOST_BYTES / 1e9:g} GB; use --window, or split the frames over several files"
                )
            frames = self.frames({key: self.read(key) for key in self.per_frame})
            drop_non_finite(frames)
        return frames

    def read(self, key: str) -> Array:
        """One whole array."""
        array = self.arrays[key]
        values = _typed(key, array.load()).reshape(self.shapes.get(key, ()))
        if key.endswith("_time_s"):
            plausibility.check_precision(key, values, array.dtype)
        return values

    def read_rows(self, key: str, start: int, stop: int) -> Array:
        """Some frames of an array that has several."""
        return _typed(key, self.arrays[key].rows(start, stop)).reshape(-1, *self.shapes[key][1:])

    def frames(self, per_frame: Mapping[str, Array]) -> Frames:
        """From these frames' own arrays, and those that all frames share."""
        fields: dict[str, Any] = {**self._shared, **per_frame}
        fields |= {key: fields[key].item() for key in SCALARS if key in fields}
        if "steering" in fields:
            fields["steering"] = SteeringTable(fields.pop("steering_deg"), fields["steering"])
        if "csi" in fields:
            return Frames.from_csi(**fields)
        if "s_symbols" not in fields:
            fields.pop("s_weights", None)
        return Frames(**fields)

    @contextmanager
    def naming_faults(self) -> Iterator[None]:
        try:
            yield
        except FramesError as error:
            message = str(error)
            if "csi" in self.arrays:
                message = message.replace("s_symbols", "csi").replace("s_time_s", "csi_time_s")
            hint = plausibility.spelling_hint(message, self.arrays, self._others)
            raise InputError(f"{self.path}: {message}{hint}") from error

    def _check_keys(self) -> None:
        keys = self.arrays.keys()
        for key, meaning in _REQUIRED.items():
            if key not in keys:
                raise FramesError(f"{key}: missing; give {meaning}, in hertz")
        for key in keys & SCALARS:
            if self.arrays[key].size != 1:
                raise FramesError(f"{key}: has shape {self.arrays[key].shape}; give one number")
        if not keys & SYMBOLS:
            raise FramesError("s_symbols, c_symbols, csi: all are missing; give at least one")
        for first, second in (STEERING, CSI):
            if (first in keys) != (second in keys):
                missing = second if first in keys else first
                raise FramesError(f"{missing}: missing; give both {first} and {second}")

    def _decoded_bytes(self) -> dict[str, int]:
        return {
            key: array.size * _dtype(key, array.dtype).itemsize + array.overhead_bytes
            for key, array in self.arrays.items()
        }


def _our_arrays(container: Container) -> dict[str, Numbers]:
    def present(keys: tuple[str, ...]) -> dict[str, Numbers]:
        return {key: array for key in keys if (array := container.numbers(key))}

    if version := container.numbers(FORMAT_KEY):
        lone = version.size == 1 and not version.overhead_bytes
        found = version.load().item() if lone else "an array"
        check_version(found, FORMAT, container.path, FORMAT_KEY)
    arrays = present((*SCALARS, "subcarrier_hz", "element_m"))
    stages = present(STAGE_KEYS)
    # Extra keys do not matter, and beside a stage, or alone, these are likely to be someone's own.
    arrays |= stages if stages.keys() & SYMBOLS else present(tuple(CSI)) or stages
    if STEERING.keys() <= {name.lower() for name in container.scope}:
        arrays |= present(tuple(STEERING))
    return arrays


def _dtype(key: str, stored: np.dtype[Any]) -> np.dtype[Any]:
    """Symbols stay in single precision if that loses nothing."""
    if key in _COMPLEX:
        return np.result_type(stored, np.complex64 if key in SYMBOLS else np.complex128)
    return np.dtype(np.int64 if key == "c_burst" else float)


def _typed(key: str, value: Array) -> Array:
    """Native, C-ordered numbers. MATLAB drops a zero imaginary part and stores counts as floats."""
    if key not in _COMPLEX:
        if np.iscomplexobj(value) and value.imag.any():
            raise FramesError(f"{key}: is complex; give real numbers")
        value = value.real
    if key == "c_burst" and not (np.isfinite(value).all() and (value == np.round(value)).all()):
        raise FramesError("c_burst: give a whole number for each frame")
    return np.asarray(value, dtype=_dtype(key, value.dtype), order="C")
