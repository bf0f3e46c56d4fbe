"""The in-process bench: an array, a receiver and a transmitter on one seeded clock.

The clock stands still while the host works, unless the receiver is set to keep real time.
"""

import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.emulator.physics.world import Switch, World, convert
from isac.drivers.interface.array import LIGHT_M_S, ArraySpec, Codes, Complex
from isac.drivers.interface.program import Burst, ReceiverSpec
from isac.drivers.interface.protocols import Array, Capture, DeviceInfo, Receiver, Transmitter
from isac.drivers.interface.settings import (
    ArraySettings,
    Context,
    Radio,
    ReceiverSettings,
    TransmitterSettings,
)
from isac.drivers.support.errors import SlotCountError

_COMMAND_S = 200e-6


@dataclass
class Rig:
    """What the in-process devices of one bench share.

    Attributes:
        origin_s: the host's time at the bench's time zero, if the bench keeps real time.
    """

    world: World
    carrier_hz: float
    time_s: float = 0.0
    armed: list[Switch] = field(default_factory=list)
    trigger_period: int | None = None
    origin_s: float | None = None

    @classmethod
    def of(cls, context: Context) -> Self:
        scene = context.shared(Scene, Scene.default)
        element_m, carrier_hz = context.array.element_m, context.radio.carrier_hz
        return context.shared(
            cls, lambda: cls(World(scene, element_m, context.seed, carrier_hz), carrier_hz)
        )

    def catch_up(self) -> None:
        """Let the time pass that the host has taken."""
        if self.origin_s is not None:
            self.time_s = max(self.time_s, time.monotonic() - self.origin_s)

    def wait(self) -> None:
        """Hold the host until the bench's time has come."""
        if self.origin_s is not None:
            time.sleep(max(self.origin_s + self.time_s - time.monotonic(), 0))


class EmulatedArray:
    def __init__(self, context: Context) -> None:
        self.spec = context.array
        identity = f"emulated {self.spec.elements}-element {self.spec.wiring} array"
        self.info = DeviceInfo("emulator", identity, emulated=True)
        self._rig = Rig.of(context)
        self._settling = round(self.spec.settling_s * context.radio.sample_rate_hz)
        self._table: Complex = np.zeros((0, 2, self.spec.elements), dtype=complex)
        self._held: int | None = None

    def tune(self, carrier_hz: float) -> None:
        self._rig.carrier_hz = carrier_hz

    def load(self, table: Codes) -> None:
        self._table, self._held = self.spec.weights(table), None

    def arm(self, burst: Burst) -> None:
        self._rig.catch_up()
        settling = self._settling
        if burst.trigger_period is None:
            if burst.slots[0].entry != self._held:
                self._rig.time_s += self.spec.shortest_slot_s + self.spec.settling_s
            settling = 0
        self._held = burst.slots[-1].entry
        self._rig.armed = [Switch(s.start, self._table[s.entry], settling) for s in burst.slots]
        self._rig.trigger_period = burst.trigger_period

    def confirm(self) -> None:
        if self._rig.armed:
            raise SlotCountError("the array was armed, but no capture ran its slots")


class EmulatedReceiver:
    def __init__(self, settings: "EmulatedReceiverSettings", context: Context) -> None:
        self.spec = settings.describe(context.radio)
        read_back = {"gain_db": settings.gain_db, "if_hz": None}
        self._real_time = settings.real_time
        if settings.real_time:
            read_back["real_time"] = True
        self.info = DeviceInfo("emulator", "emulated receiver", emulated=True, settings=read_back)
        self._rig = Rig.of(context)
        # Listed paths arrive as plane waves, so a calibration needs no distance for its source.
        self.plane_waves = self._rig.world.scene.room is None
        self._gain = 10 ** (settings.gain_db / 20)
        self._latest_start = 0
        self._queued: Iterator[Capture] | None = None

    def tune(self, carrier_hz: float) -> None:
        self._rig.carrier_hz = carrier_hz

    def capture(self, burst: Burst) -> Capture:
        return next(self._queued or self._captures([burst]))

    def capture_train(self, bursts: Sequence[Burst]) -> Sequence[Capture]:
        """Queue the bursts, and then read each."""
        self._queued = self._captures(bursts)
        try:
            return [self.capture(burst) for burst in bursts]
        finally:
            self._queued = None

    def _captures(self, bursts: Sequence[Burst]) -> Iterator[Capture]:
        rig, spec, rate_hz = self._rig, self.spec, self.spec.sample_rate_hz
        if self._real_time and rig.origin_s is None:
            rig.origin_s = time.monotonic() - rig.time_s
        rig.catch_up()
        start = spec.samples(rig.time_s + _COMMAND_S)
        if spec.timestamps and bursts[0].after is not None:
            start = max(self._latest_start + bursts[0].after, round(rig.time_s * rate_hz))
        firsts = list(accumulate((burst.after or 0 for burst in bursts[1:]), initial=0))
        spans = [(first, burst.length) for first, burst in zip(firsts, bursts, strict=True)]
        switches, rig.armed, starts = rig.armed, [], (start + first for first in firsts)
        if len(bursts) > 1 and (period := rig.trigger_period):
            # The array times each slot from its burst's trigger, wherever a grid has moved that.
            moved = [first - number * period for number, first in enumerate(firsts)]
            switches = [
                replace(each, start=each.start + moved[min(each.start // period, len(moved) - 1)])
                for each in switches
            ]
        for chains in rig.world.receive_train(
            start / rate_hz, spans, rate_hz, rig.carrier_hz, switches
        ):
            words = convert(chains.reshape(2, -1), spec.full_scale, self._gain)
            for samples in words.reshape(chains.shape[1], -1, 2, 2):
                self._latest_start = next(starts)
                rig.time_s = (self._latest_start + len(samples)) / rate_hz
                rig.wait()
                yield Capture(samples, self._latest_start, exact=spec.timestamps)


class EmulatedTransmitter:
    controlled = True

    def __init__(self, context: Context) -> None:
        self.info = DeviceInfo("emulator", "emulated transmitter", emulated=True)
        self._world = Rig.of(context).world
        self._rate_hz, self._carrier_hz = context.radio.sample_rate_hz, context.radio.carrier_hz

    def tune(self, carrier_hz: float) -> None:
        self._carrier_hz = carrier_hz
        if self._world.emission:
            self._world.emission.carrier_hz = carrier_hz

    def start(self, waveform: Complex) -> None:
        self._world.emission = Emission(waveform, self._rate_hz, self._carrier_hz)

    def stop(self) -> None:
        self._world.emission = None


class EmulatedArraySettings(ArraySettings):
    """The defaults are the paper's array. With ``gain_steps = 1`` it is phase-only."""

    elements: int = Field(16, ge=4, le=64)
    wiring: Literal["full", "split"] = "full"
    spacing_m: float | None = Field(None, gt=0, le=1)
    phase_bits: int = Field(8, ge=1, le=16)
    gain_steps: int = Field(64, ge=1, le=1024)
    gain_step_db: float = Field(0.5, gt=0, le=20)
    table_size: int = Field(256, ge=1, le=65536)
    settling_s: float = Field(100e-9, ge=0, le=1)
    shortest_slot_s: float = Field(200e-9, gt=0, le=1)
    timing: Literal["hardware", "host"] = "hardware"

    @model_validator(mode="after")
    def _halves(self) -> Self:
        if self.wiring == "split" and self.elements % 2:
            raise ValueError("elements: a split array needs an even number")
        return self

    def describe(self, radio: Radio) -> ArraySpec:
        spacing_m = self.spacing_m or LIGHT_M_S / radio.carrier_hz / 2
        below_top_db = self.gain_step_db * np.arange(self.gain_steps)[::-1]
        return ArraySpec(
            element_m=tuple(spacing_m * index for index in range(self.elements)),
            wiring=self.wiring,
            phase_steps=1 << self.phase_bits,
            gain_law=tuple((10 ** (-below_top_db / 20)).tolist()),
            table_size=self.table_size,
            settling_s=self.settling_s,
            shortest_slot_s=self.shortest_slot_s,
            timing=self.timing,
            most_slots=1 << 16 if self.timing == "hardware" else 1,
        )

    def open(self, context: Context) -> AbstractContextManager[Array]:
        return nullcontext(EmulatedArray(context))


class EmulatedReceiverSettings(ReceiverSettings):
    """At ``gain_db = 0`` the strongest beam lies at least 18 dB below full scale, in any scene.

    Attributes:
        real_time: the scene goes on while the host works, as a real one does. A burst that is
            asked for too late starts late. The seed then no longer fixes the samples.
    """

    gain_db: float = Field(0.0, ge=-60, le=80)
    bits: int = Field(12, ge=4, le=16)
    timestamps: bool = True
    real_time: bool = False

    def describe(self, radio: Radio) -> ReceiverSpec:
        full_scale = 1 << (self.bits - 1)
        return ReceiverSpec(
            radio.sample_rate_hz, full_scale, 1 << 23, self.timestamps, triggers=True
        )

    def open(self, context: Context) -> AbstractContextManager[Receiver]:
        return nullcontext(EmulatedReceiver(self, context))


class EmulatedTransmitterSettings(TransmitterSettings):
    def open(self, context: Context) -> AbstractContextManager[Transmitter]:
        return nullcontext(EmulatedTransmitter(context))
