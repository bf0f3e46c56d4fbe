"""The TDD engine of a Pluto, which starts a receive buffer and pulses a pin from one counter.

``adi.tddn`` is not used: it keeps its channels on the class, so that with two radios open a
write can reach the wrong one.
"""

import re
from typing import NamedTuple, Self

from isac.drivers.adi.link import IioLink

_DEVICE = "iio-axi-tdd-0"
_PIN, _RECEIVE, _TRANSMIT = range(3)
_COUNTS_IN_SAMPLE = 2
_PULSE_COUNTS = 32
_FIRST_TO_GATE_DMA = (2, 0, "b")
"""The engine of firmware 0.39."""


class Pulses(NamedTuple):
    """So many, ``period`` samples apart. Each starts a queued buffer, and may go to the pin."""

    period: int
    number: int
    on_pin: bool


class Tdd:
    """Call every method inside ``IioLink.doing``.

    Attributes:
        pulses: those that buffers wait for, and that ``fire`` sends.
    """

    def __init__(self, link: IioLink) -> None:
        self._device = link.device(
            _DEVICE,
            "the trigger needs a Pluto with firmware 0.39 or later. "
            "Update it, or set receiver.trigger = false",
        )
        self._pin_switch = link.pins().get("phaser_enable")
        self._resting = {_PIN: 0, _RECEIVE: 1, _TRANSMIT: int(self._gates_dma(link))}
        self.pulses: Pulses | None = None

    @classmethod
    def find(cls, link: IioLink) -> Self | None:
        return cls(link) if link.context.find_device(_DEVICE) else None

    def gate(self, pulses: Pulses) -> None:
        if self.pulses == pulses:
            return
        self.pulses = pulses
        frame = _COUNTS_IN_SAMPLE * pulses.period
        # The engine ignores its timing while it is enabled.
        self._set(enable=0, sync_external=0, startup_delay_raw=0)
        # Its counter runs from 0 up to and including the frame length.
        self._set(frame_length_raw=frame - 1, burst_count=pulses.number)
        for index, enabled in ((_PIN, pulses.on_pin), (_RECEIVE, True)):
            width = min(_PULSE_COUNTS, frame // 2)
            self._set_channel(index, on_raw=0, off_raw=width, polarity=0, enable=int(enabled))
        self._set(enable=1)
        if self._pin_switch and pulses.on_pin:
            self._pin_switch.value = "1"

    def fire(self) -> None:
        self._set(sync_soft=1)

    def release(self) -> None:
        """Let buffers run freely, as after boot. A gate left shut stops them until a reboot."""
        self._set(enable=0)
        for index, level in self._resting.items():
            self._set_channel(index, enable=0, polarity=level)
        # Polarities take effect only while the engine is enabled.
        self._set(enable=1)
        self._set(enable=0)
        self.pulses = None

    def _gates_dma(self, link: IioLink) -> bool:
        """Whether the transmit channel must be high, as from firmware 0.39. On 0.38 it is a reset.

        The kernel writes the engine's version like 2.00.b.
        """
        version = self._device.attrs.get("version")
        if found := re.fullmatch(r"(\d+)\.(\d+)\.(\w)", version.value.strip() if version else ""):
            return (int(found[1]), int(found[2]), found[3]) >= _FIRST_TO_GATE_DMA
        return not link.attributes.get("fw_version", "").startswith("v0.38")

    def _set(self, **values: int) -> None:
        for name, value in values.items():
            self._device.attrs[name].value = str(value)

    def _set_channel(self, index: int, **values: int) -> None:
        channel = self._device.find_channel(f"channel{index}", True)
        for name, value in values.items():
            channel.attrs[name].value = str(value)
