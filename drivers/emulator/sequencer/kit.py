"""A sequencer on a pseudo-terminal and two Plutos on loopback, around a 2 × 4 ADAR1000 array."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from isac.drivers.emulator.adar1000 import Adar1000
from isac.drivers.emulator.iio.medium import Converter, Medium
from isac.drivers.emulator.iio.pluto import serve_radios
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.emulator.physics.world import Switch, World
from isac.drivers.emulator.sequencer.board import BoardFault, EmulatedBoard
from isac.drivers.emulator.terminal import serve_terminal
from isac.drivers.interface.array import Complex

ELEMENTS = 8
CARRIER_HZ = 10.25e9
_SPACING_M = 0.014
ELEMENT_M = tuple(_SPACING_M * index for index in range(ELEMENTS))

_IF_HZ = 2e9
_RATE_HZ = 30.72e6
_CHIP_SETTLING_S = 20e-9
_RECEIVER_DELAY_SAMPLES = 40  # an estimate for the AD936x's filters, with 128 taps

# As on the Phaser. For each chain: its chip select, and the element on each channel of that chip.
_SELECTS = (1, 0)
_ON_CHANNELS = ((3, 4, 1, 2), (7, 8, 5, 6))


class BoardChip(Adar1000):
    """An ADAR1000 whose RAM is empty after any reset, as it is after a dip of the supply."""

    load_level = 1

    def reset(self) -> None:
        self._registers.clear()
        super().reset()


class SequencedPanel:
    """Two chips under a board, and a fixed down-converter whose LO lies above the carrier."""

    converter = Converter(CARRIER_HZ + _IF_HZ, inverted=True, inputs=(1, 0))

    def __init__(self, faults: Collection[BoardFault]) -> None:
        self._chips = (BoardChip(), BoardChip())
        on_selects = {select: [chip] for select, chip in zip(_SELECTS, self._chips, strict=True)}
        self.board = EmulatedBoard(on_selects, faults)

    def switches(self, triggers: Sequence[float], length: int, rate_hz: float) -> list[Switch]:
        switches = [Switch(0, self._weights())]
        settling = int(np.ceil(_CHIP_SETTLING_S * rate_hz))
        for load_s in self.board.trigger([sample / rate_hz for sample in triggers]):
            start = int(np.ceil(load_s * rate_hz)) + _RECEIVER_DELAY_SAMPLES
            switches.append(Switch(start, self._weights(), settling))
        return switches

    def _weights(self) -> Complex:
        weights = np.zeros((2, ELEMENTS), dtype=complex)
        for chain, chip in enumerate(self._chips):
            weights[chain, np.array(_ON_CHANNELS[chain]) - 1] = np.conj(chip.factors())
        return weights


@dataclass(frozen=True)
class SequencerBench:
    """A running emulator. ``tables`` are those of its bench file."""

    medium: Medium
    board: EmulatedBoard
    tables: dict[str, dict[str, Any]]


@contextmanager
def serve_sequencer(
    scene: Scene, seed: int = 0, faults: Collection[BoardFault] = ()
) -> Iterator[SequencerBench]:
    """Serve the whole bench until the block ends."""
    medium = Medium(World(scene, ELEMENT_M, seed, CARRIER_HZ), seed)
    panel = SequencedPanel(faults)
    with serve_radios(medium, panel) as radios, serve_board(panel.board, medium) as port:
        radio = {"carrier_hz": CARRIER_HZ, "sample_rate_hz": _RATE_HZ}
        tables = {"radio": radio, "array": array_table(port), **radios.tables(trigger=True)}
        yield SequencerBench(medium, panel.board, tables)


def serve_board(board: EmulatedBoard, medium: Medium) -> AbstractContextManager[str]:
    """Put the board on a pseudo-terminal. The scene moves on by the time that it is busy."""

    def feed(data: bytes) -> bytes:
        with medium.lock:
            before_s = board.busy_s
            answer = board.feed(data)
            medium.wait(board.busy_s - before_s)
            return answer

    return serve_terminal(feed)


def array_table(port: str) -> dict[str, Any]:
    """The bench file's [array] for a panel whose board is on this port."""
    return {
        "driver": "sequencer",
        "port": port,
        "spacing_m": _SPACING_M,
        "if_hz": _IF_HZ,
        "inverted": True,
        "inputs": list(SequencedPanel.converter.inputs),
        "chips": {
            f"beam{select}": {
                "select": select,
                "chain": chain,
                "elements": list(_ON_CHANNELS[chain]),
            }
            for chain, select in enumerate(_SELECTS)
        },
    }
