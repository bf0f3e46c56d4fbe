"""Cable a lab's own model of its serial array to the emulated Plutos, to try a driver on."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from isac.drivers.emulator.bench_out import Tables, write_bench
from isac.drivers.emulator.iio.medium import Converter, Medium
from isac.drivers.emulator.iio.pluto import serve_radios
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.emulator.physics.world import Switch, World
from isac.drivers.emulator.terminal import serve_terminal
from isac.drivers.interface.array import Complex
from isac.drivers.support.errors import InputError

_TRANSMITTER_IF_HZ = 2.25e9
_KEPT = ("radio", "waveform", "sensing")


class Board(Protocol):
    """A host-timed array, as its data sheet describes it."""

    @property
    def element_m(self) -> Sequence[float]: ...

    @property
    def factors(self) -> Complex:
        """What each chain now multiplies each element's signal by, ``(2, N)``."""

    def feed(self, data: bytes) -> bytes:
        """Take what the host sent, which may be part of a line or nothing, and answer."""


@dataclass(frozen=True)
class _Cabled:
    board: Board
    converter: Converter

    def switches(self, triggers: Sequence[float], length: int, rate_hz: float) -> Sequence[Switch]:
        return [Switch(0, np.conj(self.board.factors))]


@contextmanager
def serve_stand_in(
    board: Board,
    tables: Tables,
    bench_out: str | Path,
    *,
    scene: Scene | None = None,
    seed: int = 0,
    lo_hz: float = 0.0,
    inputs: tuple[int, int] = (0, 1),
) -> Iterator[Path]:
    """Serve the board on a pseudo-terminal and two Plutos on loopback, and yield the bench file.

    Args:
        tables: a bench file's. Its port and its other devices give way to the emulated ones.
        lo_hz: the board's down-converter, on either side of the carrier; 0 if it has none.
        inputs: the receiver's input for chain 0 and for chain 1.
    """
    if "array" not in tables or "carrier_hz" not in tables.get("radio", {}):
        raise InputError("a stand-in's tables need `array`, and `radio` with its `carrier_hz`")
    shape = (2, len(board.element_m))
    if np.shape(board.factors) != shape:
        raise InputError(f"a stand-in's factors must be shaped {shape}: chain, then element")
    carrier_hz = tables["radio"]["carrier_hz"]
    medium = Medium(World(scene or Scene.default(), board.element_m, seed), seed)
    array = _Cabled(board, Converter(lo_hz, lo_hz > carrier_hz, inputs))
    upconverter_hz = carrier_hz - min(_TRANSMITTER_IF_HZ, carrier_hz / 2)
    with (
        serve_radios(medium, array, upconverter_hz=upconverter_hz) as radios,
        serve_terminal(board.feed) as port,
    ):
        kept = {name: tables[name] for name in _KEPT if name in tables}
        array_table = {**tables["array"], "port": port}
        write_bench(kept | {"array": array_table} | radios.tables(), Path(bench_out))
        yield Path(bench_out)
