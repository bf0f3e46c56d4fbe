"""A USRP's two inputs and its trigger pin, cabled to an emulated array."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from isac.drivers.emulator.iio.medium import ArrayModel, Medium
from isac.drivers.emulator.physics.numerics import white_noise
from isac.drivers.emulator.physics.world import Switch, convert
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.interface.array import Complex

_FULL_SCALE = 1 << 15
_OWN_NOISE = 3 / _FULL_SCALE
_NOISE_TABLE = 1 << 17
_CLIPPING_GAIN = 30.0


class PanelPort:
    """
    Attributes:
        triggers: rising edges on the pin, in samples, that the array has yet to see.
    """

    def __init__(
        self,
        medium: Medium,
        panel: ArrayModel,
        faults: Collection[UsrpFault],
        rng: np.random.Generator,
    ) -> None:
        self.triggers: list[float] = []
        self._medium, self._panel, self._faults, self._rng = medium, panel, faults, rng
        self._ahead: list[Switch] = []
        self._noise = white_noise(rng, (2, _NOISE_TABLE)) * np.float32(_OWN_NOISE)

    def words(
        self, first: int, count: int, rate_hz: float, if_hz: float, factors: Complex
    ) -> NDArray[np.uint32]:
        """``(2, count)`` words of I and Q. ``factors`` are each input's gain and phase."""
        converter, world = self._panel.converter, self._medium.world
        carrier_hz = converter.carrier_hz(if_hz)
        world.emission = self._medium.heard(carrier_hz, rate_hz)
        switches = self._switches(first, count, rate_hz)
        chains = world.receive(first / rate_hz, count, rate_hz, carrier_hz, switches)
        swapped = (converter.inputs[0] == 1) != (UsrpFault.SWAPPED_CABLES in self._faults)
        inputs = chains[::-1] if swapped else chains
        if UsrpFault.CLIPPING in self._faults:
            factors = factors * _CLIPPING_GAIN
        if UsrpFault.LO_OFF in self._faults:
            factors = factors * 0
        inputs = (inputs.conj() if converter.inverted else inputs) * factors[:, None]
        offsets = self._rng.integers(_NOISE_TABLE) + np.arange(count)
        inputs += self._noise.take(offsets, axis=1, mode="wrap")
        return np.ascontiguousarray(convert(inputs, _FULL_SCALE).view(np.uint32)[..., 0].T)

    def idle_until(self, sample: int, rate_hz: float) -> None:
        """The array also steps on triggers while nothing is sampled."""
        if self.triggers and self.triggers[0] < sample:
            self._switches(sample - 1, 1, rate_hz)

    def _switches(self, first: int, count: int, rate_hz: float) -> list[Switch]:
        """The beams during these samples. A trigger's later slots are kept for the next ones."""
        end = first + count
        due = [time for time in self.triggers if time < end]
        del self.triggers[: len(due)]
        held, *stepped = self._panel.switches(due, count, rate_hz)
        switches = [*(self._ahead or [held]), *stepped]
        begun = sum(switch.start <= first for switch in switches[1:])
        switches = switches[begun:]
        inside = sum(switch.start < end for switch in switches[1:])
        self._ahead = switches[inside:] if inside + 1 < len(switches) else []
        return [
            Switch(0, switches[0].weights),
            *(replace(switch, start=switch.start - first) for switch in switches[1 : inside + 1]),
        ]
