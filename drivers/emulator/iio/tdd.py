"""The Pluto's TDD engine, after the axi_tdd core, and the switch that puts it on a pin."""

from collections.abc import Callable
from functools import partial
from typing import Literal, TypeAlias

from isac.drivers.emulator.iio.model import Attribute, Channel, Computed, Device, Number, constant

Firmware: TypeAlias = Literal["0.38", "0.39"]

_PIN, _RECEIVE, _TRANSMIT = range(3)
_COUNTS_IN_SAMPLE = 2
_POLARITIES_AT_BOOT = {"0.38": (0, 1, 0), "0.39": (0, 1, 1)}
_VERSIONS = {"0.38": "2.00.a", "0.39": "2.00.b"}
_MOST_PULSES = 1 << 20


class Tdd:
    """Output 0 is the trigger pin. A receive buffer starts only while output 1 is high.

    On firmware 0.39 the transmit DMA runs only while output 2 is high. On 0.38 that output resets
    the transmit path, which therefore runs only while it is low.

    Args:
        on_sync: called when a burst of frames begins.
    """

    def __init__(self, rate_hz: Number, on_sync: Callable[[], None], firmware: Firmware) -> None:
        self.pin_enabled = Number(0, 0, 1)
        self.running = False
        self._rate_hz = rate_hz
        self._on_sync = on_sync
        self._firmware = firmware
        self._enabled = False
        self._timing = dict.fromkeys(("burst_count", "frame_length", "startup_delay"), 0)
        self._outputs = [
            {"enable": 0, "polarity": polarity, "on": 0, "off": 0}
            for polarity in _POLARITIES_AT_BOOT[firmware]
        ]
        self._resting: tuple[int, ...] = _POLARITIES_AT_BOOT[firmware]

    @property
    def gate_open(self) -> bool:
        """Whether a buffer starts without a sync."""
        return bool(self._resting[_RECEIVE]) or (self.running and self.opens_gate)

    @property
    def transmit_gate_open(self) -> bool:
        """Whether a transmit buffer is sent."""
        as_at_boot = self._resting[_TRANSMIT] == _POLARITIES_AT_BOOT[self._firmware][_TRANSMIT]
        return as_at_boot or (self.running and self._pulses(_TRANSMIT))

    @property
    def opens_gate(self) -> bool:
        """Whether a sync starts a waiting buffer."""
        return self._pulses(_RECEIVE)

    def triggers(self, length: int) -> list[float]:
        """The pin's rising edges, in samples from the start of a buffer that this burst gates."""
        if not (self.pin_enabled.value and self._pulses(_PIN)):
            return []
        # The counter runs from 0 up to and including the frame length.
        pin, frame = self._outputs[_PIN], self._timing["frame_length"] + 1
        first = pin["off" if pin["polarity"] else "on"] - self._outputs[_RECEIVE]["on"]
        frames = self._timing["burst_count"] or -(-length * _COUNTS_IN_SAMPLE // frame)
        return [(first + n * frame) / _COUNTS_IN_SAMPLE for n in range(min(frames, _MOST_PULSES))]

    def gated(self, length: int, queued: int) -> list[int]:
        """The first sample of each queued buffer that this burst starts, on one pulse each."""
        frame = self._timing["frame_length"] + 1
        stride = -(-length * _COUNTS_IN_SAMPLE // frame)
        frames = range(0, self._timing["burst_count"] or _MOST_PULSES, stride)[:queued]
        return [number * frame // _COUNTS_IN_SAMPLE for number in frames]

    def device(self) -> Device:
        attributes: dict[str, Attribute] = {
            "enable": Computed(lambda: int(self._enabled), self._enable),
            "version": constant(_VERSIONS[self._firmware]),
            "sync_soft": Computed(put=self._sync),
            "state": Computed(lambda: 3 if self.running else int(self._enabled)),
            "burst_count": self._register(self._timing, "burst_count"),
            **{name: Number(0, 0, 1) for name in ("sync_external", "sync_internal", "sync_reset")},
            **self._times(self._timing, "frame_length", "startup_delay"),
        }
        channels = [
            Channel(
                f"channel{index}",
                True,
                {key: self._register(output, key) for key in ("enable", "polarity")}
                | self._times(output, "on", "off"),
            )
            for index, output in enumerate(self._outputs)
        ]
        return Device("adi-iio-fakedev", channels, attributes, label="iio-axi-tdd-0")

    def _pulses(self, index: int) -> bool:
        output = self._outputs[index]
        inside = output["on"] < self._timing["frame_length"]
        return bool(output["enable"]) and inside and output["on"] != output["off"]

    def _enable(self, text: str) -> None:
        self._enabled = bool(int(text))
        if self._enabled:
            # The core takes up a polarity only while it is enabled, and keeps it afterwards.
            self._resting = tuple(output["polarity"] for output in self._outputs)
        else:
            self.running = False

    def _sync(self, text: str) -> None:
        if int(text) and self._enabled and not self.running:
            self.running = self._timing["burst_count"] == 0
            self._on_sync()

    def _times(self, registers: dict[str, int], *keys: str) -> dict[str, Attribute]:
        raw = {f"{key}_raw": self._register(registers, key) for key in keys}
        return raw | {f"{key}_ms": self._in_milliseconds(registers, key) for key in keys}

    def _register(self, registers: dict[str, int], key: str) -> Attribute:
        return Computed(partial(registers.get, key), lambda t: self._set(registers, key, int(t)))

    def _in_milliseconds(self, registers: dict[str, int], key: str) -> Attribute:
        def counts_in_ms() -> float:
            return self._rate_hz.value * _COUNTS_IN_SAMPLE / 1e3

        return Computed(
            lambda: f"{registers[key] / counts_in_ms():.6f}",
            lambda text: self._set(registers, key, round(float(text) * counts_in_ms())),
        )

    def _set(self, registers: dict[str, int], key: str, value: int) -> None:
        if not 0 <= value < 1 << 32:
            raise ValueError(value)
        if key == "enable" or not self._enabled:
            registers[key] = value
