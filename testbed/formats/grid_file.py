"""A user's waveform in a file: its grid of symbols, or their samples."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac.drivers.support.errors import InputError
from isac.drivers.support.userfile import fold_keys, parse
from isac.testbed.formats.frames_file.container import naming_damage, open_container
from isac.testbed.scheduler.waveform import Waveform

_VARIABLES = ("grid", "samples")
_LARGEST_BYTES = 1 << 27
# Rounding to 12 bits leaves far less than this, in a prefix or on an empty subcarrier.
_ROUNDING = 0.02


def with_grid_read(table: Mapping[str, Any], source: str, folder: Path) -> Mapping[str, Any]:
    """A bench's ``[waveform]``, in which a ``grid`` that names a file is replaced by its numbers.

    A recording holds the numbers, so it needs no such file, and can never make us open one.
    """
    key = next((key for key in table if key.strip().lower() == "grid"), "")
    if not isinstance(name := table.get(key), str | Path):
        return table
    path = folder / Path(name).expanduser()
    values = np.squeeze(_read(path))
    sizes = {k: v for k, v in fold_keys(table).items() if k in ("fft_size", "prefix")}
    shape = parse(Waveform, sizes | {"subcarriers": 8}, f"{source}: waveform")
    if values.ndim == 1 and len(values) >= shape.symbol:
        values = _demodulated(values, shape, path)
    return {**table, key: values}


def _read(path: Path) -> NDArray[Any]:
    with naming_damage(path):
        if path.stat().st_size > _LARGEST_BYTES:
            raise InputError(f"{path}: is over {_LARGEST_BYTES >> 20} MB; give one period")
        if path.suffix.lower() == ".cf32":
            return np.fromfile(path, "<c8")
        if path.suffix.lower() == ".npy":
            return np.asarray(np.load(path, allow_pickle=False), dtype=complex)
    with open_container(path, _VARIABLES) as container:
        if found := next(filter(None, map(container.numbers, _VARIABLES)), None):
            return found.load()
    raise InputError(f"{path}: has no variable named grid or samples; rename yours")


def _demodulated(samples: NDArray[Any], shape: Waveform, path: Path) -> NDArray[Any]:
    """The grid of whole symbols, each with its cyclic prefix."""
    symbols = samples[: len(samples) // shape.symbol * shape.symbol].reshape(-1, shape.symbol)
    mismatch = np.linalg.norm(symbols[:, : shape.prefix] - symbols[:, shape.fft_size :])
    if symbols.size != len(samples) or not mismatch < _ROUNDING * np.linalg.norm(symbols):
        raise InputError(
            f"{path}: its {len(samples)} samples are not whole symbols of {shape.fft_size} with a "
            f"cyclic prefix of {shape.prefix}; set waveform.fft_size and waveform.prefix to its own"
        )
    grid = np.fft.fftshift(np.fft.fft(symbols[:, shape.prefix :]), axes=1)
    return np.where(np.abs(grid) > _ROUNDING * np.abs(grid).max(), grid, 0)
