"""Two BBoxes and a UD Box, as a panel that a receiver can be cabled to."""

from collections.abc import Collection, Sequence

import numpy as np

from isac.drivers.emulator.iio.medium import Converter, Medium
from isac.drivers.emulator.physics.world import Switch
from isac.drivers.emulator.sequencer.board import EmulatedBoard
from isac.drivers.emulator.usrp.boxes import BBox
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.emulator.usrp.ud_box import UdBox
from isac.drivers.interface.array import Complex

SERIALS = ("EMULATED-A-28", "EMULATED-B-28")
SEPARATION_M = 0.12
ELEMENT_M = tuple(unit * SEPARATION_M + column * 0.005 for unit in (0, 1) for column in range(4))
CARRIER_HZ = 28e9
DEAD_ELEMENT = 3

_FREE_RUNNING_HZ = 24.13e9
_IF_ERROR_HZ = 200e6
_SETTLING_S = 0.3e-6
_RECEIVER_DELAY_SAMPLES = 40
"""Both are guesses."""


class BoxPanel:
    """``channels`` is 16 for BBox Ones, and 4 for Lites. ``board`` is on their SPI ports."""

    def __init__(self, medium: Medium, faults: Collection[UsrpFault], channels: int = 16) -> None:
        self.boxes = [BBox(serial, channels, medium, faults) for serial in SERIALS]
        self.ud_box = UdBox(faults)
        self.board = EmulatedBoard({select: [box] for select, box in enumerate(self.boxes)})
        self._faults = faults

    @property
    def converter(self) -> Converter:
        """The arrays' band chooses the sideband."""
        lo_hz = self.ud_box.lo_hz + _IF_ERROR_HZ * (UsrpFault.WRONG_IF in self._faults)
        if UsrpFault.LO_UNLOCKED in self._faults:
            lo_hz = _FREE_RUNNING_HZ
        return Converter(lo_hz, inverted=lo_hz > CARRIER_HZ)

    def switches(self, triggers: Sequence[float], length: int, rate_hz: float) -> Sequence[Switch]:
        switches, settling = [Switch(0, self._weights())], int(_SETTLING_S * rate_hz)
        for load_s in self.board.trigger([sample / rate_hz for sample in triggers]):
            weights = self._weights()
            if not np.array_equal(weights, switches[-1].weights):
                start = int(np.ceil(load_s * rate_hz)) + _RECEIVER_DELAY_SAMPLES
                switches.append(Switch(start, weights, settling))
        return switches

    def _weights(self) -> Complex:
        weights = np.zeros((2, len(ELEMENT_M)), dtype=complex)
        for chain, (box, on) in enumerate(
            zip(self.boxes, self.ud_box.channels.values(), strict=True)
        ):
            weights[chain, 4 * chain : 4 * chain + 4] = np.conj(box.factors()) * on
        if UsrpFault.DEAD_ELEMENT in self._faults:
            weights[:, DEAD_ELEMENT - 1] = 0
        return weights
