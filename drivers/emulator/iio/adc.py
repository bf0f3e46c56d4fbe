"""The receive core: queued kernel buffers, the TDD gate, gain, 12 bits and the overflow flag."""

import errno
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.medium import ArrayModel, Converter, Medium
from isac.drivers.emulator.iio.model import (
    Attribute,
    Channel,
    Computed,
    Device,
    RegisterAccess,
    refusal,
)
from isac.drivers.emulator.iio.tdd import Firmware, Tdd
from isac.drivers.emulator.iio.transceiver import RECEIVE_GAIN_DB, CoreRate, Transceiver
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.numerics import tabulated_noise
from isac.drivers.emulator.physics.world import Switch, convert
from isac.drivers.interface.array import Complex

_FULL_SCALE = 2048
_UNIT_GAIN_DB = 15
_AGC_RMS = 0.25
_FLOOR_RMS = 0.5 / _FULL_SCALE
_OVERDRIVE_DB = 36
_BLOCKS_AT_BOOT = 4
_MOST_BLOCKS = 64
_STATUS, _OVERFLOW = 0x80000088, 0b100
_LOSSLESS_SAMPLES, _LOST_SAMPLES = 1 << 14, 1237
_USB_BYTES_S = 24e6
"""3 MS/s of both channels."""
_LATENCY_S = (0.2e-3, 1e-3)
"""From the host's request to a buffer's first sample. The host cannot know it."""
_UNTRACKED_DC, _UNTRACKED_IMAGE = 0.02, 0.03
"""Guesses: a share of full scale, and of the signal."""


@dataclass(frozen=True)
class _Block:
    """The bench as it was while one block filled. Samples are made only if it is read.

    Attributes:
        follows: whether the same burst of the TDD engine started the block before it.
    """

    start_s: float
    follows: bool
    rate_hz: float
    carrier_hz: float
    converter: Converter
    emission: Emission | None
    switches: Sequence[Switch]
    gain_db: Sequence[float | None]


class Adc:
    """Each block fills as soon as it is queued and the gate is open, not when it is read.

    Reading one moves the scene on by the time that USB takes. The debug attribute
    ``isac,requested_s`` is the host's clock, in that virtual time, when it asked for the block.

    Attributes:
        always_overflows: whether the flag trips again before any host can read it.
    """

    def __init__(
        self, transceiver: Transceiver, medium: Medium, array: ArrayModel, firmware: Firmware
    ) -> None:
        self.tdd = Tdd(transceiver.rate_hz, self._sync, firmware)
        self.always_overflows = False
        self._phy, self._medium, self._array = transceiver, medium, array
        self._rate = CoreRate(transceiver.rate_hz)
        self._requested_s = 0.0
        self._blocks = _BLOCKS_AT_BOOT
        self._length = 0
        self._channels: Sequence[int] = ()
        self._filled: deque[_Block] = deque()
        self._waiting = 0
        self._beam: Complex = np.zeros(0, dtype=complex)
        self._lent = False
        self._overflow, self._cleared = False, False

    def device(self) -> Device:
        rate = self._rate.attributes()
        channels = [
            Channel(f"voltage{index}", False, rate, scan=(index, "le:S12/16>>0"))
            for index in range(2 * self._phy.channels)
        ]
        debug: dict[str, Attribute] = {
            "direct_reg_access": RegisterAccess(self._status, self._clear),
            "isac,requested_s": Computed(lambda: self._requested_s),
        }
        return Device("cf-ad9361-lpc", channels, debug=debug, stream=self)

    def set_blocks(self, count: int) -> None:
        if not 0 < count <= _MOST_BLOCKS:
            raise refusal()
        self._blocks = count

    def open(self, length: int, channels: Sequence[int], cyclic: bool) -> None:
        self._length, self._channels = length, channels
        self._waiting = (
            _BLOCKS_AT_BOOT if Fault.STALE_BUFFERS in self._medium.faults else self._blocks
        )
        self._fill()

    def read(self, timeout_s: float) -> bytes:
        self._waiting += self._lent
        self._lent = False
        self._fill()
        in_time = self._length / self._rate.hz <= timeout_s
        if not (in_time and self._medium.lock.wait_for(lambda: self._filled, timeout_s)):
            raise refusal(errno.ETIMEDOUT)
        self._lent = True
        # Samples were dropped in the gap before this block, unless the host has cleared that.
        self._overflow |= not self._cleared
        self._cleared = False
        block = self._filled.popleft()
        data = self._sample(block).reshape(-1, 4).take(self._channels, axis=1).astype("<i2")
        medium = self._medium
        if block.follows:  # It has filled meanwhile, or the host waits for it.
            filled_s = block.start_s + self._length / block.rate_hz
            medium.wait(max(medium.request_s(), filled_s - medium.time_s))
        else:
            self._requested_s = block.start_s - medium.rng.uniform(*_LATENCY_S)
        medium.wait(data.nbytes / _USB_BYTES_S)
        return data.tobytes()

    def write(self, data: bytes) -> None:
        raise refusal(errno.EPERM)

    def close(self) -> None:
        self._filled.clear()
        self._waiting, self._lent = 0, False

    def _status(self, address: int) -> int:
        return _OVERFLOW * (address == _STATUS and (self._overflow or self.always_overflows))

    def _clear(self, address: int, value: int) -> None:
        if address == _STATUS and value & _OVERFLOW:
            self._overflow, self._cleared = False, True

    def _fill(self) -> None:
        if self.tdd.gate_open and Fault.NO_TRIGGER not in self._medium.faults:
            for index in range(self._waiting):
                triggers = self.tdd.triggers(self._length) if self.tdd.running else []
                self._start([0], triggers, requested=index == 0)

    def _sync(self) -> None:
        if Fault.NO_TRIGGER in self._medium.faults:
            return
        triggers = self.tdd.triggers(self._length)
        if self._waiting and self.tdd.opens_gate:
            self._start(self.tdd.gated(self._length, self._waiting), triggers, requested=True)
            self._medium.lock.notify_all()
        elif triggers:
            self._array.switches(triggers, self._length, self._phy.rate_hz.value)

    def _start(self, firsts: Sequence[int], triggers: Sequence[float], requested: bool) -> None:
        """Fill a block from each of these samples. The triggers count from the same origin."""
        phy, converter = self._phy, self._array.converter
        rate_hz = self._rate.hz
        carrier_hz = converter.carrier_hz(phy.receive_lo_hz.value)
        gain_db = [
            gain.value if mode.value == "manual" else None
            for gain, mode in zip(phy.receive_gain_db, phy.gain_modes, strict=True)
        ]
        switches = self._array.switches(triggers, firsts[-1] + self._length, rate_hz)
        if requested:
            kept = not switches or np.array_equal(switches[0].weights, self._beam)
            self._medium.wait(self._medium.request_s(new_beam=not kept))
        self._beam = switches[-1].weights if switches else self._beam
        emission = self._medium.heard(carrier_hz, rate_hz) if phy.receives else None
        for first in firsts:
            start_s = self._medium.time_s + first / rate_hz
            during = _during(switches, first, self._length)
            self._filled.append(
                _Block(
                    start_s, first > 0, rate_hz, carrier_hz, converter, emission, during, gain_db
                )
            )
        self._medium.wait(self._length / rate_hz)
        self._waiting -= len(firsts)

    def _sample(self, block: _Block) -> NDArray[np.int16]:
        """The converter's words, by time, input, and I and Q: ``(length, 2, 2)``."""
        inputs = self._chains(block)[np.argsort(block.converter.inputs)]
        if block.converter.inverted:
            np.conjugate(inputs, out=inputs)
        self._track(inputs)
        if Fault.CLIPPING in self._medium.faults:
            inputs *= 10 ** (_OVERDRIVE_DB / 20)
        for index, gain_db in enumerate(block.gain_db):
            if gain_db is None:
                gain_db = self._phy.receive_gain_db[index].value = _agc_db(inputs[index])
            inputs[index] *= 10 ** ((gain_db - _UNIT_GAIN_DB) / 20)
        inputs += _FLOOR_RMS * tabulated_noise(self._medium.rng, inputs.size).reshape(inputs.shape)
        return convert(inputs, _FULL_SCALE)

    def _track(self, inputs: Complex) -> None:
        """Each tracking loop that is off leaves its error in the samples."""
        on = {name.partition("_")[0]: flag.value for name, flag in self._phy.tracking.items()}
        if on["bb"]:
            inputs -= inputs.mean(axis=1, keepdims=True)
        if not (on["bb"] and on["rf"]):
            inputs += _UNTRACKED_DC
        if not on["quadrature"]:
            inputs += _UNTRACKED_IMAGE * inputs.conj()

    def _chains(self, block: _Block) -> Complex:
        loses = Fault.SAMPLE_LOSS in self._medium.faults and self._length > _LOSSLESS_SAMPLES
        length = self._length + _LOST_SAMPLES * loses
        world = self._medium.world
        world.emission = block.emission
        chains = world.receive(
            block.start_s, length, block.rate_hz, block.carrier_hz, block.switches
        )
        if not loses:
            return chains
        self._overflow = True
        first = int(self._medium.rng.integers(self._length // 4, 3 * self._length // 4))
        return np.delete(chains, slice(first, first + _LOST_SAMPLES), axis=1)


def _during(switches: Sequence[Switch], first: int, length: int) -> list[Switch]:
    """The beams of so many samples from ``first``, counted from there."""
    held = [Switch(0, switch.weights) for switch in switches if switch.start <= first][-1:]
    later = (switch for switch in switches if first < switch.start < first + length)
    return [*held, *(replace(switch, start=switch.start - first) for switch in later)]


def _agc_db(signal: Complex) -> int:
    rms = max(float(np.sqrt(np.mean(np.abs(signal) ** 2))), 1e-9)
    return round(float(np.clip(_UNIT_GAIN_DB + 20 * np.log10(_AGC_RMS / rms), *RECEIVE_GAIN_DB)))
