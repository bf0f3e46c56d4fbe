"""A Beam8 with no hardware. Run this file to serve it until Ctrl-C, as stand-in.toml."""

import signal
from contextlib import suppress

import numpy as np

from isac.drivers.emulator import serve_stand_in

TABLES = {
    "radio": {"carrier_hz": 10.25e9, "sample_rate_hz": 30.72e6},
    "array": {"driver": "beam8:Beam8Settings"},
}


class StandIn:
    """Written from the data sheet and not from the driver, so that they cannot share a slip."""

    element_m = tuple(0.014 * index for index in range(8))

    def __init__(self):
        self.factors = np.zeros((2, 8), dtype=complex)
        self._held = np.zeros(8, dtype=complex)
        self._received = b""

    def feed(self, data):
        *lines, self._received = (self._received + data).split(b"\n")
        return b"".join(f"{self._answer(*line.decode().split())}\n".encode() for line in lines)

    def _answer(self, word, *values):
        match word, [int(value) for value in values]:
            case "ID", []:
                return "OK BEAM8 STAND-IN"
            case "SET", [element, lag, steps] if 0 <= lag < 64 and 0 <= steps < 8:
                self._held[element - 1] = np.exp(-2j * np.pi * lag / 64) / 10 ** (0.15 * steps)
            case "MUTE", [element]:
                self._held[element - 1] = 0
            case "APPLY", []:
                self.factors = np.kron(np.eye(2), np.ones(4)) * self._held[::-1]
            case _:
                return "ERR"
        return "OK"


if __name__ == "__main__":
    with suppress(KeyboardInterrupt), serve_stand_in(StandIn(), TABLES, "stand-in.toml", lo_hz=8e9):
        signal.pause()
