"""An emulated BBox One or Lite: TLKCore's calls on one side, and its SPI port on the other."""

from collections.abc import Collection
from typing import Any

import numpy as np

from isac.drivers.emulator.iio.medium import Medium
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.emulator.usrp.server import HangError
from isac.drivers.interface.array import Complex
from isac.drivers.support.worker.wire import RefusedError

_DEVICE_TYPES = {16: 9, 4: 7}
_TABLES_GHZ = (26.5, 27.0, 27.5, 28.0, 28.5, 29.0, 29.5)
_GAINS_DB = (-12.0, 2.0)
_COMMON_GAINS_DB = ((-16.5, 0.0), (-15.0, 1.0), (-16.5, 0.0), (-15.0, 0.5))
_ELEMENT_GAINS_DB = (5.5, 2.0, 4.5, 5.0)
_STORED_BEAMS = 64
_GAIN_REGISTER, _PHASE_REGISTER, _WORD_BITS = 0x54, 0x70, 13
_UPLOAD_S = 0.25
_PHASE_STEP_DEG = 360 / 64
_CALL_S = 2e-3
_OFF_AMPLITUDE = 10 ** (-50 / 20)
_BEAMS_BEFORE_TROUBLE = 3


class BBox:
    """One unit behind TLKCore. It starts up transmitting, and with no factory table loaded.

    The times for a call and an upload, the leak through a channel that is off, the sign of the
    phase and the order of the channels are guesses. So is that it ignores beams from the host
    while it is in its fast mode, in which it starts, as another program may have left it.
    """

    load_level = 0

    def __init__(
        self, serial: str, channels: int, medium: Medium, faults: Collection[UsrpFault]
    ) -> None:
        self._serial, self._medium, self._faults = serial, medium, faults
        self._mode, self._ghz, self._beams = "TX", 0.0, 0
        self._gains_db, self._phases_deg = np.zeros(channels), np.zeros(channels)
        self._off = np.zeros(channels, dtype=bool)
        self._fast, self._word = True, 0
        # For each stored beam: whether each channel is off, its gain and its phase.
        self._patterns = np.zeros((_STORED_BEAMS, 3, channels))
        self._uploaded = self._patterns.copy()

    def factors(self) -> Complex:
        """What each column multiplies its signal by."""
        amplitude = 10 ** ((self._gains_db - _GAINS_DB[1]) / 20) * (self._mode == "RX")
        amplitude *= np.where(self._off, _OFF_AMPLITUDE, 1)
        channels = amplitude * np.exp(1j * np.radians(self._phases_deg))
        return np.asarray(channels.reshape(-1, 4).mean(axis=0))

    def release(self) -> None:
        self._ghz, self._beams = 0.0, 0

    def transfer(self, word: int, bits: int) -> int:
        """One frame on the SPI port."""
        self._word = word if bits == _WORD_BITS else 0
        return 0

    def load(self) -> None:
        """A low pulse on LDB."""
        register, beam = divmod(self._word, _STORED_BEAMS)
        off, gains_db, phases_deg = self._uploaded[beam].copy()
        if not self._fast or UsrpFault.SPI_UNWIRED in self._faults:
            return
        if register == _GAIN_REGISTER:
            self._off, self._gains_db = off > 0, gains_db
        if register == _PHASE_REGISTER:
            self._phases_deg = phases_deg

    def reset(self) -> None:
        """It has a supply of its own, so it does not restart with the sequencer."""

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

    def getDR(self, rf_mode: str) -> list[float]:
        self._need_table()
        return list(_GAINS_DB)

    def getCOMDR(self) -> Any:
        self._need_table()
        return [[], _COMMON_GAINS_DB[: len(self._off) // 4]]

    def getFastParallelMode(self) -> bool:
        return self._fast

    def setFastParallelMode(self, enable: bool) -> None:
        self._fast = enable
        if enable:
            self._uploaded = self._patterns.copy()
            self._medium.wait(_UPLOAD_S)

    def setBeamPattern(self, mode: str, beam_id: int, kind: str, config: dict[str, Any]) -> None:
        """It changes only the library's copy."""
        self._need_table()
        if (mode, kind) != ("RX", "CHANNEL") or not 1 <= beam_id <= _STORED_BEAMS:
            raise RefusedError("ERROR_BF_BEAM", "no such beam")
        for index in range(len(self._off)):
            number = index // 4
            board = config[f"board_{number + 1}"]
            channel, (least, most) = board[f"channel_{index % 4 + 1}"], _COMMON_GAINS_DB[number]
            common_db, own_db = board["common_db"], channel["db"]
            if not (least <= common_db <= most and 0 <= own_db <= _ELEMENT_GAINS_DB[number]):
                raise RefusedError("ERROR_BF_GAIN", "gain is out of the dynamic range")
            phase_deg = _nearest_state(np.array(channel["deg"]), step_deg=5)
            self._patterns[beam_id - 1, :, index] = channel["sw"], common_db + own_db, phase_deg

    def getChannelSwitch(self, mode: str) -> Any:
        return self._off.reshape(-1, 4).astype(int).tolist()

    def switchChannel(self, channel: int, disable: bool) -> None:
        if not self._fast:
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
        states_deg = _nearest_state(phases_deg, step_deg=1)
        if not self._fast:
            self._gains_db[chosen], self._phases_deg[chosen] = gains_db, states_deg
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


def _nearest_state(phases_deg: Any, step_deg: int) -> Any:
    """TMYTEK's reference guide takes whole degrees, and multiples of five in a stored beam."""
    if phases_deg.dtype.kind != "i" or not np.isin(phases_deg, range(0, 360, step_deg)).all():
        raise RefusedError("ERROR_BF_PHASE", "phase is out of range")
    return np.rint(phases_deg / _PHASE_STEP_DEG) * _PHASE_STEP_DEG
