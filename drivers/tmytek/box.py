"""One BBox: four columns of elements, behind one RF port."""

from collections.abc import Sequence
from typing import Any

from isac.drivers.interface.array import OFF
from isac.drivers.support.errors import DeviceError, InputError
from isac.drivers.support.worker.process import Worker
from isac.drivers.support.worker.wire import RefusedError

PHASE_STEPS = 64

_ALL_CHANNELS = 0
_FURTHEST_TABLE_HZ = 1e9
"""From the carrier. A factory table this far off is taken to be for another band."""
_CONNECTION_CODES = (
    *("NO_RESPONSE", "ERROR_COMM_NOT_INIT", "ERROR_COMM_INIT", "ERROR_DISCONNECT"),
    *("ERROR_SOCKET", "ERROR_SEND_CMD", "ERROR_RESP_CMD", "ERROR_SEND_CMD_TIMEOUT"),
)


class Box:
    """It sends only what differs from the last beam, since each call is a round trip.

    Args:
        columns: the channels of each column, counted from 1.
        phase_sign: +1 if a larger phase setting advances the signal.
    """

    def __init__(
        self, worker: Worker, serial: str, columns: Sequence[Sequence[int]], phase_sign: int
    ) -> None:
        self.serial, self.name = serial, f"the BBox {serial}"
        self.firmware, self.table_hz, self.gain_db = "", 0.0, 0.0
        self._worker, self._phase_sign = worker, phase_sign
        column_of = {channel: n for n, column in enumerate(columns) for channel in column}
        self._column_of = [column_of[channel] for channel in sorted(column_of)]
        self._phases: list[float] | None = None
        self._off: list[bool] | None = None

    def prepare(self, carrier_hz: float, gain_db: float | None, files: str) -> None:
        """Receive, with the factory table nearest the carrier. ``files`` is where those are."""
        serial, self.firmware, count, tables_ghz = self._run(
            ["querySN"], ["queryFWVer"], ["getChannelCount"], ["getFrequencyList"]
        )
        if (serial, count) != (self.serial, len(self._column_of)):
            raise InputError(
                f"array: the unit at the address of {self.serial} is {serial}, with {count} "
                "channels; correct array.serial, array.address or array.model"
            )
        ghz = min(tables_ghz or [0.0], key=lambda ghz: abs(ghz * 1e9 - carrier_hz))
        if abs(ghz * 1e9 - carrier_hz) > _FURTHEST_TABLE_HZ:
            raise DeviceError(
                f"{self.name} has no factory table near {carrier_hz / 1e9:g} GHz; copy the files "
                f"{self.serial}_*GHz.csv that came with it into {files}, and choose a "
                "radio.carrier_hz that one of them is for"
            )
        *_, mode, found_ghz, (lowest_db, highest_db) = self._run(
            ["setRFMode", "RX"],
            ["setOperatingFreq", ghz],
            ["getRFMode"],
            ["getOperatingFreq"],
            ["getDR", "RX"],
        )
        if (mode, found_ghz) != ("RX", ghz):
            raise DeviceError(f"{self.name} does not keep its mode and frequency; restart it")
        self.table_hz, self.gain_db = ghz * 1e9, highest_db if gain_db is None else gain_db
        if not lowest_db <= self.gain_db <= highest_db:
            raise InputError(
                f"array.gain_db: {self.name} offers {lowest_db:g} to {highest_db:g} dB; give a "
                "value within that, or none for the highest"
            )

    def set_beam(self, gains: Sequence[int], phases: Sequence[int]) -> None:
        """Apply the codes of the four columns."""
        off = [gains[column] == OFF for column in self._column_of]
        degrees = [
            self._phase_sign * phases[column] % PHASE_STEPS * 360 / PHASE_STEPS
            for column in self._column_of
        ]
        calls = self._switching(off)
        if degrees != self._phases:
            gains_db = [self.gain_db] * len(degrees)
            calls.append(["setChannelGainPhase", _ALL_CHANNELS, gains_db, degrees])
        if calls:
            self._phases = self._off = None
            self._run(*calls)
            self._phases, self._off = degrees, off

    def switches_read_back(self) -> bool:
        """Whether it reports the columns that it is told to switch off."""
        self.set_beam([OFF, 0, 0, OFF], [0] * 4)
        (boards,) = self._run(["getChannelSwitch", "RX"])
        return [bool(off) for board in boards for off in board] == self._off

    def _switching(self, off: list[bool]) -> list[list[Any]]:
        """The fewest calls: channel by channel, or all at once and then the exceptions."""

        def changes(before: list[bool]) -> list[list[Any]]:
            pairs = enumerate(zip(before, off, strict=True), start=1)
            return [["switchChannel", channel, new] for channel, (old, new) in pairs if old != new]

        ways = [
            [["switchChannel", _ALL_CHANNELS, state], *changes([state] * len(off))]
            for state in (False, True)
        ]
        return min([changes(self._off), *ways] if self._off else ways, key=len)

    def _run(self, *calls: list[Any]) -> Any:
        try:
            return self._worker.call("run", serial=self.serial, calls=calls)[0]
        except RefusedError as error:
            if error.kind in _CONNECTION_CODES:
                raise DeviceError(
                    f"the connection to {self.name} was lost ({reason(error)}); check its cable "
                    "and power, and run again"
                ) from None
            raise DeviceError(
                f"{self.name} refused a command ({reason(error)}); check that its factory tables "
                "are its own and whole, or restart it"
            ) from None


def reason(error: RefusedError) -> str:
    """The return code, and TLKCore's own words."""
    return ": ".join(filter(None, [error.kind, " ".join(error.detail.split())[:200]]))
