"""The transmit core: a cyclic buffer or a DDS tone on each output."""

import copy
import errno
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from isac.drivers.emulator.iio.medium import Converter
from isac.drivers.emulator.iio.model import Channel, Device, Number, refusal
from isac.drivers.emulator.iio.tdd import Tdd
from isac.drivers.emulator.iio.transceiver import CoreRate, Transceiver
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.interface.array import Complex

SCENE_GAIN_DB = -10.0
"""The output gain at which a waveform of 2^11 rms or more has the scene's SNR."""

_LOUD_RMS = 1 << 11
_UNHEARD_GAIN_DB = -75.0
_DROPPED_BITS = 4


@dataclass(frozen=True)
class _Oscillator:
    phase: Number
    frequency: Number = field(default_factory=lambda: Number(1e6))
    scale: Number = field(default_factory=lambda: Number(0, 0, 1, "{:.6f}"))


class Dac:
    """A buffer that is not cyclic is over before any capture can begin, so it is not heard."""

    def __init__(self, transceiver: Transceiver, tdd: Tdd) -> None:
        self._phy, self._tdd = transceiver, tdd
        self._rate = CoreRate(transceiver.rate_hz)
        self._dds_on = Number(1, 0, 1)
        self._oscillators = {
            f"TX{output + 1}_{part}_F{tone}": _Oscillator(
                Number(90_000 * (part == "I"), 0, 360_000)
            )
            for output in range(transceiver.channels)
            for part in "IQ"
            for tone in (1, 2)
        }
        self._channels: Sequence[int] = ()
        self._cyclic = False
        self._waveforms: dict[int, Complex] = {}
        self._made: tuple[object, Emission] | None = None

    def device(self) -> Device:
        rate = self._rate.attributes()
        streamed = [
            Channel(f"voltage{index}", True, rate, scan=(index, "le:S16/16>>0"))
            for index in range(2 * self._phy.channels)
        ]
        tones = [
            Channel(f"altvoltage{index}", True, {**vars(dds), **rate, "raw": self._dds_on}, name)
            for index, (name, dds) in enumerate(self._oscillators.items())
        ]
        return Device("cf-ad9361-dds-core-lpc", [*streamed, *tones], stream=self)

    def emission(self, output: int, converter: Converter, locked: bool) -> Emission | None:
        """What this output radiates through the converter."""
        phy = self._phy
        gain_db = phy.transmit_gain_db[output].value
        waveform, offset_hz = self._signal(output)
        rms = np.sqrt(np.mean(np.abs(waveform) ** 2))
        if gain_db < _UNHEARD_GAIN_DB or not phy.transmits or not rms:
            return None
        gain = 10 ** ((gain_db - SCENE_GAIN_DB) / 20) * min(rms / _LOUD_RMS, 1)
        # The FPGA interpolates the first output only.
        rate_hz = phy.rate_hz.value if output else self._rate.hz
        key = (output, len(waveform), gain, rate_hz, converter.inverted, locked)
        if self._made is None or self._made[0] != key:
            sent = waveform.conj() if converter.inverted else waveform
            self._made = key, Emission(sent, rate_hz, 0.0, gain, locked)
        emission = copy.copy(self._made[1])
        emission.carrier_hz = converter.carrier_hz(phy.transmit_lo_hz.value + offset_hz)
        return emission

    def _signal(self, output: int) -> tuple[Complex, float]:
        """One period in converter units, and its offset from the LO."""
        if self._channels:
            waveforms = self._waveforms if self._tdd.transmit_gate_open else {}
            return waveforms.get(output, np.zeros(1, dtype=complex)), 0.0
        i, q = (self._oscillators[f"TX{output + 1}_{part}_F1"] for part in "IQ")
        lead = np.sin(np.radians((i.phase.value - q.phase.value) / 1e3))
        level = self._dds_on.value * i.scale.value * (1 << 15)
        return np.full(1, level, dtype=complex), float(np.copysign(i.frequency.value, lead))

    def set_blocks(self, count: int) -> None:
        """A cyclic buffer has one block, whatever is asked for."""

    def open(self, length: int, channels: Sequence[int], cyclic: bool) -> None:
        self._channels, self._cyclic = channels, cyclic

    def read(self, timeout_s: float) -> bytes:
        raise refusal(errno.EPERM)

    def write(self, data: bytes) -> None:
        if self._waveforms:
            raise refusal(errno.EBUSY)
        words = np.frombuffer(data, "<i2").reshape(-1, len(self._channels))
        if self._cyclic and len(words):
            parts = np.zeros((len(words), 4))
            parts[:, self._channels] = words >> _DROPPED_BITS << _DROPPED_BITS
            self._waveforms, self._made = dict(enumerate(parts.view(complex).T)), None

    def close(self) -> None:
        self._channels, self._waveforms, self._made = (), {}, None
