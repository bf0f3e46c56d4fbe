"""Two BBox One units and a UD Box, as a panel that a receiver can be cabled to."""

import struct
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from isac.drivers.emulator.iio.medium import Converter, Medium
from isac.drivers.emulator.physics.world import Switch
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.emulator.usrp.server import HangError
from isac.drivers.interface.array import Complex
from isac.drivers.support.worker.wire import RefusedError

SERIALS = ("EMULATED-A-28", "EMULATED-B-28")
SEPARATION_M = 0.12
ELEMENT_M = tuple(unit * SEPARATION_M + column * 0.005 for unit in (0, 1) for column in range(4))
CARRIER_HZ = 28e9
DEAD_ELEMENT = 3

_DEVICE_TYPES = {16: 9, 4: 7}
_TABLES_GHZ = (26.5, 27.0, 27.5, 28.0, 28.5, 29.0, 29.5)
_GAINS_DB = (-12.0, 2.0)
_PHASE_STEP_DEG = 360 / 64
_CALL_S = 2e-3
_OFF_AMPLITUDE = 10 ** (-50 / 20)
_BEAMS_BEFORE_TROUBLE = 3

_UD_RANGE_KHZ = (24e6, 44e6)
_UD_IF_KHZ = (10e3, 14e6)
_UD_HARMONIC_KHZ = 120e3
_UD_STORED_HZ = 25e9
_UD_FREE_RUNNING_HZ = 24.13e9
_IF_ERROR_HZ = 200e6


class BBox:
    """One unit behind TLKCore. It starts up transmitting, and with no factory table loaded.

    The time for a call, the leak through a channel that is off, the sign of the phase and the
    order of the channels are guesses.
    """

    def __init__(
        self, serial: str, channels: int, medium: Medium, faults: Collection[UsrpFault]
    ) -> None:
        self._serial, self._medium, self._faults = serial, medium, faults
        self._mode, self._ghz, self._beams = "TX", 0.0, 0
        self._gains_db, self._phases_deg = np.zeros(channels), np.zeros(channels)
        self._off = np.zeros(channels, dtype=bool)

    def factors(self) -> Complex:
        """What each column multiplies its signal by."""
        amplitude = 10 ** ((self._gains_db - _GAINS_DB[1]) / 20) * (self._mode == "RX")
        amplitude *= np.where(self._off, _OFF_AMPLITUDE, 1)
        channels = amplitude * np.exp(1j * np.radians(self._phases_deg))
        return np.asarray(channels.reshape(-1, 4).mean(axis=0))

    def release(self) -> None:
        self._ghz, self._beams = 0.0, 0

    def initDev(self, dev_type: int) -> None:
        if UsrpFault.NO_BOX in self._faults:
            raise RefusedError("ERROR_COMM_INIT", "connect failed")
        if dev_type != _DEVICE_TYPES[len(self._off)]:
            raise RefusedError("ERROR_DEV_TYPE", f"not a device of type {dev_type}")

    def querySN(self) -> str:
        return self._serial

    def queryFWVer(self) -> str:
        return "v0.0.0"

    def getChannelCount(self) -> int:
        return len(self._off)

    def getFrequencyList(self) -> list[float]:
        return [] if UsrpFault.NO_TABLE in self._faults else list(_TABLES_GHZ)

    def setOperatingFreq(self, freq: float) -> None:
        if freq not in self.getFrequencyList():
            raise RefusedError("ERROR_BF_CALI_PATH", f"no table for {freq} GHz")
        self._ghz = freq

    def getOperatingFreq(self) -> float:
        return self._ghz

    def setRFMode(self, mode: str) -> None:
        self._mode = mode

    def getRFMode(self) -> str:
        return self._mode

    def getDR(self, rf_mode: str) -> list[float]:
        self._need_table()
        return list(_GAINS_DB)

    def getChannelSwitch(self, mode: str) -> Any:
        return self._off.reshape(-1, 4).astype(int).tolist()

    def switchChannel(self, channel: int, disable: bool) -> None:
        self._off[self._chosen(channel)] = disable
        self._medium.wait(_CALL_S)

    def setChannelGainPhase(self, channel: int, gain_db: Any, phase_deg: Any) -> None:
        self._need_table()
        self._trouble()
        chosen, gains_db, phases_deg = self._chosen(channel), np.array(gain_db), np.array(phase_deg)
        if not gains_db.shape == phases_deg.shape == self._off[chosen].shape:
            raise RefusedError("ERROR_CMD_PARAM", "give one gain and one phase for each channel")
        if ((gains_db < _GAINS_DB[0]) | (gains_db > _GAINS_DB[1])).any():
            raise RefusedError("ERROR_BF_GAIN", "gain is out of the dynamic range")
        if ((phases_deg < 0) | (phases_deg >= 360)).any():
            raise RefusedError("ERROR_BF_PHASE", "phase is out of range")
        self._gains_db[chosen] = gains_db
        self._phases_deg[chosen] = np.rint(phases_deg / _PHASE_STEP_DEG) * _PHASE_STEP_DEG
        self._medium.wait(_CALL_S)

    def _chosen(self, channel: int) -> int | slice:
        if not 0 <= channel <= len(self._off):
            raise RefusedError("ERROR_CMD_PARAM", f"there is no channel {channel}")
        return channel - 1 if channel else slice(None)

    def _need_table(self) -> None:
        if not self._ghz:
            raise RefusedError("ERROR_BF_CALI_PATH", "no operating frequency is set")

    def _trouble(self) -> None:
        self._beams += 1
        if self._beams <= _BEAMS_BEFORE_TROUBLE:
            return
        if UsrpFault.BOX_DROP in self._faults:
            raise RefusedError("ERROR_SEND_CMD_TIMEOUT", "no response")
        if UsrpFault.BOX_REFUSAL in self._faults:
            raise RefusedError("ERROR_BF_GAIN", "gain is out of the dynamic range")
        if UsrpFault.BOX_HANG in self._faults:
            raise HangError


class UdBox:
    """The converter's controller, as its serial port sees it."""

    def __init__(self, faults: Collection[UsrpFault]) -> None:
        self.lo_hz = _UD_STORED_HZ
        self._faults, self._received = faults, b""

    def feed(self, data: bytes) -> bytes:
        self._received += data
        replies = b""
        while 0 <= (start := self._received.find(b"\xff\xfe")) <= len(self._received) - 18:
            body, self._received = self._received[start + 2 :][:16], self._received[start + 18 :]
            reply = bytes([8, self._obey(body), 0, 0, 0, 0, 0])
            replies += b"\xff\xfe" + reply + bytes([-sum(reply) & 0xFF])
        return b"" if UsrpFault.CONVERTER_SILENT in self._faults else replies

    def _obey(self, body: bytes) -> int:
        length, command, lo_khz, rf_khz, if_khz = struct.unpack_from("<BBIII", body)
        sound = length == 16 and command in (1, 2) and sum(body) & 0xFF == 0
        in_range = all(_UD_RANGE_KHZ[0] <= khz <= _UD_RANGE_KHZ[1] for khz in (lo_khz, rf_khz))
        in_range &= _UD_IF_KHZ[0] <= if_khz <= _UD_IF_KHZ[1]
        if not (sound and in_range) or UsrpFault.CONVERTER_REFUSAL in self._faults:
            return 0xFF
        self.lo_hz = lo_khz * 1e3
        harmonic = any(abs(lo_khz * n / 8 - if_khz) < _UD_HARMONIC_KHZ for n in range(1, 5))
        return int(harmonic or rf_khz - if_khz != lo_khz or UsrpFault.HARMONIC in self._faults)


class BoxPanel:
    """``channels`` is 16 for BBox Ones, and 4 for Lites."""

    def __init__(self, medium: Medium, faults: Collection[UsrpFault], channels: int = 16) -> None:
        self.boxes = [BBox(serial, channels, medium, faults) for serial in SERIALS]
        self.ud_box = UdBox(faults)
        self._faults = faults

    @property
    def converter(self) -> Converter:
        """The arrays' band chooses the sideband."""
        lo_hz = self.ud_box.lo_hz + _IF_ERROR_HZ * (UsrpFault.WRONG_IF in self._faults)
        if UsrpFault.LO_UNLOCKED in self._faults:
            lo_hz = _UD_FREE_RUNNING_HZ
        return Converter(lo_hz, inverted=lo_hz > CARRIER_HZ)

    def switches(self, triggers: Sequence[float], length: int, rate_hz: float) -> Sequence[Switch]:
        weights = np.zeros((2, len(ELEMENT_M)), dtype=complex)
        for chain, box in enumerate(self.boxes):
            weights[chain, 4 * chain : 4 * chain + 4] = np.conj(box.factors())
        if UsrpFault.DEAD_ELEMENT in self._faults:
            weights[:, DEAD_ELEMENT - 1] = 0
        return [Switch(0, weights)]
