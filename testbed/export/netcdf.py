"""A NetCDF-4 file that grows a piece at a time."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isac.drivers.support.storage import creating

FORMAT = 1
_PIECE_BYTES = 8 << 20
_CHUNK_BYTES = 1 << 16


@contextmanager
def writing_dataset(path: Path) -> Iterator["Dataset"]:
    """The file appears whole, or not at all."""
    import h5netcdf

    with creating(path) as file, h5netcdf.File(file, "w") as root:
        yield (dataset := Dataset(root))
        dataset.flush()


class Dataset:
    """Variables are made as they are first given. ``dims`` names their axes, between spaces.

    NetCDF has no complex numbers, so such a variable gains a last axis, ``complex``, of two parts.
    """

    def __init__(self, root: Any) -> None:
        self._root, self._waiting_bytes = root, 0
        self._waiting: dict[str, list[NDArray[Any]]] = {}
        self._written: dict[str, int] = {}
        self.describe({"isac_format": FORMAT})

    def describe(self, attributes: Mapping[str, object]) -> None:
        """Text is stored as characters, which every MATLAB reads."""
        self._root.attrs.update(_plain(attributes))

    def put(self, name: str, dims: str, values: ArrayLike, units: str, meaning: str) -> None:
        """A whole variable."""
        array = _real(values)
        self._create(name, dims, array, units, meaning)[...] = array

    def add(self, name: str, dims: str, rows: ArrayLike, units: str, meaning: str) -> None:
        """More rows of a variable whose first axis grows."""
        array = _real(rows)
        if name not in self._written:
            count = max(_CHUNK_BYTES // array[0].nbytes, 1)
            self._create(name, dims, array, units, meaning, (count, *array.shape[1:]))
            self._written[name] = 0
        self._waiting.setdefault(name, []).append(array)
        self._waiting_bytes += array.nbytes
        if self._waiting_bytes > _PIECE_BYTES:
            self.flush()

    def flush(self) -> None:
        for name, pieces in self._waiting.items():
            variable, rows, start = self._root[name], np.concatenate(pieces), self._written[name]
            self._written[name] = stop = start + len(rows)
            if self._root.dimensions[axis := variable.dimensions[0]].size < stop:
                self._root.resize_dimension(axis, stop)
            variable[start:stop] = rows
        self._waiting, self._waiting_bytes = {}, 0

    def _create(
        self,
        name: str,
        dims: str,
        array: NDArray[Any],
        units: str,
        meaning: str,
        chunks: tuple[int, ...] | None = None,
    ) -> Any:
        axes = (*dims.split(), "complex")[: array.ndim]
        for number, (axis, size) in enumerate(zip(axes, array.shape, strict=True)):
            if axis not in self._root.dimensions:
                self._root.dimensions[axis] = None if chunks and not number else size
        variable = self._root.create_variable(name, axes, array.dtype, chunks=chunks)
        variable.attrs.update(_plain({"units": units or None, "long_name": meaning}))
        return variable


def _real(values: ArrayLike) -> NDArray[Any]:
    array = np.asarray(values)
    return np.stack([array.real, array.imag], axis=-1) if np.iscomplexobj(array) else array


def _plain(attributes: Mapping[str, object]) -> dict[str, object]:
    return {
        key: np.bytes_(value.encode(errors="replace")) if isinstance(value, str) else value
        for key, value in attributes.items()
        if value is not None
    }
