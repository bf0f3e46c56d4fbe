"""Saving named arrays as ``.npz`` or ``.mat``. A spooled array is never whole in memory."""

import zipfile
from collections.abc import Iterable, Mapping
from typing import IO, Any, TypeAlias

import numpy as np

from isac.testbed.formats.frames_file.spool import Spool
from isac.testbed.formats.frames_file.variable import Array

Arrays: TypeAlias = Mapping[str, Array | Spool]

LARGEST_MAT5_BYTES = 256 << 20
"""Version 5 is made in memory, and more programs read it. Version 7.3 is written in pieces."""
_MAT73_HEAD = b"MATLAB 7.3 MAT-file, HDF5 schema 1.00 .".ljust(124) + b"\x00\x02IM"
_MATLAB_CLASSES = {"float32": "single", "float64": "double"}
_CHUNK_BYTES = 1 << 18


def save_npz(file: IO[bytes], arrays: Arrays) -> None:
    with zipfile.ZipFile(file, "w") as archive:
        for key, array in arrays.items():
            described = np.lib.format.dtype_to_descr(array.dtype)
            header = {"descr": described, "fortran_order": False, "shape": array.shape}
            with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for block in _blocks(array):
                    member.write(np.ascontiguousarray(block).reshape(-1).view(np.uint8).data)


def save_mat(file: Any, arrays: Arrays) -> None:
    if sum(array.nbytes for array in arrays.values()) > LARGEST_MAT5_BYTES:
        _save_mat73(file, arrays)
        return
    from scipy.io import savemat

    whole = {
        key: np.concatenate([*array.blocks()]) if isinstance(array, Spool) else array
        for key, array in arrays.items()
    }
    # The paths' columns stand upright, and their text is a cell array, as MATLAB's table() wants.
    columns = {key: value[:, None] for key, value in whole.items() if key.startswith("path_")}
    cells = {key: value.astype(object) for key, value in columns.items() if value.dtype.kind == "U"}
    savemat(file, whole | columns | cells)


def _save_mat73(file: IO[bytes], arrays: Arrays) -> None:
    """MATLAB's axes are HDF5's in reverse, and it has at least two."""
    import h5py

    with h5py.File(file, "w", userblock_size=512) as root:
        for key, array in arrays.items():
            done, count = 0, (*array.shape, 1)[0]
            for block in map(_as_matlab_stores_it, _blocks(array)):
                if not done:
                    row = block.shape[:-1]
                    rows = min(max(_CHUNK_BYTES // block[..., 0].nbytes, 1), count)
                    dataset = root.create_dataset(
                        key, (*row, count), block.dtype, chunks=(*row, rows)
                    )
                dataset[..., done : done + block.shape[-1]] = block
                done += block.shape[-1]
            if array.dtype.kind == "U":
                dataset.attrs["MATLAB_int_decode"], kind = np.int32(2), "char"
            else:
                kind = np.zeros(0, array.dtype).real.dtype.name
            dataset.attrs["MATLAB_class"] = np.bytes_(_MATLAB_CLASSES.get(kind, kind))
    file.seek(0)
    file.write(_MAT73_HEAD)


def _as_matlab_stores_it(block: Array) -> Array:
    block = np.ascontiguousarray(block)
    if block.dtype.kind == "U":  # a row of letters for each text, filled up with spaces
        block = np.maximum(block.view(np.uint32).reshape(len(block), -1), 32).astype(np.uint16)
    elif block.dtype.kind == "c":
        block = block.view([("real", block.real.dtype), ("imag", block.real.dtype)])
    return np.ascontiguousarray(np.atleast_2d(block.T))


def _blocks(array: Array | Spool) -> Iterable[Array]:
    return array.blocks() if isinstance(array, Spool) else [array]
