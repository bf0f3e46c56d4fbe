"""The stand-in for the module ``tlkcore``, written from its public docstrings.

It replaces the service object. The units' own protocol is not public, and is not emulated.
"""

from dataclasses import dataclass
from enum import Enum
from functools import partial
from typing import Any

from isac.drivers.emulator.usrp.client import Connection
from isac.drivers.support.worker.wire import RefusedError

__version__ = "stand-in"

RFMode = Enum("RFMode", "TX RX", start=0)
BeamType = Enum("BeamType", "BEAM CHANNEL", start=0)
UDState = Enum("UDState", "PLO_LOCK CH1 CH2", start=0)
RetCode = Enum(
    "RetCode",
    "OK ERROR ERROR_DEV_TYPE ERROR_DEV_NOT_INIT ERROR_METHOD_NOT_FOUND ERROR_COMM_INIT "
    "ERROR_DISCONNECT ERROR_SEND_CMD_TIMEOUT ERROR_CMD_PARAM ERROR_BF_CALI_PATH ERROR_BF_GAIN "
    "ERROR_BF_PHASE ERROR_BF_BEAM ERROR_UD_FREQ ERROR_FREQ_EQUATION",
)


@dataclass(frozen=True)
class RetType:
    RetCode: RetCode = RetCode.OK
    RetMsg: str | None = None
    RetData: Any = None


class TLKCoreService:
    """Any method that is not written here goes to the unit whose serial number comes first."""

    def __init__(self, working_root: str | None = None) -> None:
        print("TLKCoreService logs to standard output")
        self._connections: dict[str, Connection] = {}

    def initDev(self, sn: str, address: str = "", dev_type: int = -1) -> RetType:
        try:
            self._connections[sn] = Connection(address)
        except OSError as error:
            return RetType(RetCode.ERROR_COMM_INIT, str(error))
        returned = self._forward("initDev", sn, dev_type)
        if returned.RetCode != RetCode.OK:
            self.DeInitDev(sn)
        return returned

    def DeInitDev(self, sn: str) -> RetType:
        self._connections.pop(sn).close()
        return RetType()

    def __getattr__(self, name: str) -> Any:
        return partial(self._forward, name)

    def _forward(self, name: str, sn: str, *arguments: Any) -> RetType:
        if sn not in self._connections:
            return RetType(RetCode.ERROR_DEV_NOT_INIT, f"{sn} is not initialised")
        plain = [value.name if isinstance(value, Enum) else value for value in arguments]
        try:
            data, _ = self._connections[sn].call(name, *plain)
        except OSError as error:
            return RetType(RetCode.ERROR_DISCONNECT, str(error))
        except RefusedError as error:
            known = RetCode.__members__.get(error.kind, RetCode.ERROR_METHOD_NOT_FOUND)
            return RetType(known, error.detail)
        return RetType(RetData=data)
