"""TMYTEK's converter: a UD Box 5G behind TLKCore, and the earlier unit on its serial port."""

import struct
from collections.abc import Collection

from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.support.worker.wire import RefusedError

SERIAL = "UD-EMULATED-24"

_DEVICE_TYPE = 15
_RANGE_KHZ = (24e6, 44e6)
_IF_KHZ = (10e3, 14e6)
_HARMONIC_MARGIN_KHZ = 20e3
_STORED_HZ = 25e9
_POLLS_TO_LOCK = 2


class UdBox:
    """Its channels start switched off, as another program may have left them."""

    def __init__(self, faults: Collection[UsrpFault]) -> None:
        self.lo_hz = _STORED_HZ
        self.channels = {"CH1": 0, "CH2": 0}
        self._faults, self._polls = faults, 0

    def release(self) -> None:
        """It keeps its settings."""

    def initDev(self, dev_type: int) -> None:
        if UsrpFault.CONVERTER_SILENT in self._faults:
            raise RefusedError("ERROR_COMM_INIT", "connect failed")
        if dev_type != _DEVICE_TYPE:
            raise RefusedError("ERROR_DEV_TYPE", f"not a device of type {dev_type}")

    def querySN(self) -> str:
        return SERIAL

    def setUDFreq(self, lo: float, rf: float, if_: float, bandwidth: float, forced: bool) -> None:
        """Frequencies are in kilohertz. Only an LO below the carrier is known to pass unforced."""
        if not forced and rf - if_ != lo:
            raise RefusedError("ERROR_FREQ_EQUATION", "Frequency equation error !")
        if not _in_range(lo, rf, if_) or UsrpFault.CONVERTER_REFUSAL in self._faults:
            raise RefusedError("ERROR_UD_FREQ", "out of range")
        self.lo_hz, self._polls = lo * 1e3, 0

    def getUDFreq(self) -> dict[str, float]:
        return {"UDFreq": self.lo_hz / 1e3, "RFFreq": 0, "IFFreq": 0}

    def getHarmonic(self, lo: float, if_: float, bandwidth: float) -> bool:
        near = (abs(lo / n - if_) < bandwidth + _HARMONIC_MARGIN_KHZ for n in (1, 2, 4, 8))
        return any(near) or UsrpFault.HARMONIC in self._faults

    def setUDState(self, state: int, item: str) -> None:
        self.channels[item] = state

    def getUDState(self) -> dict[str, int]:
        self._polls += 1
        locked = self._polls >= _POLLS_TO_LOCK and UsrpFault.LO_UNLOCKED not in self._faults
        return {"PLO_LOCK": int(locked), **self.channels}


class SerialUdBox:
    """The earlier unit's controller, as its serial port sees it."""

    def __init__(self, faults: Collection[UsrpFault]) -> None:
        self.lo_hz = _STORED_HZ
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
        in_range = _in_range(lo_khz, rf_khz, if_khz)
        if not (sound and in_range) or UsrpFault.CONVERTER_REFUSAL in self._faults:
            return 0xFF
        self.lo_hz = lo_khz * 1e3
        harmonic = any(abs(lo_khz * n / 8 - if_khz) < 120e3 for n in range(1, 5))
        return int(harmonic or rf_khz - if_khz != lo_khz or UsrpFault.HARMONIC in self._faults)


def _in_range(lo_khz: float, rf_khz: float, if_khz: float) -> bool:
    high = all(_RANGE_KHZ[0] <= khz <= _RANGE_KHZ[1] for khz in (lo_khz, rf_khz))
    return high and _IF_KHZ[0] <= if_khz <= _IF_KHZ[1]
