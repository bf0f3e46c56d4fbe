"""One BBox: four columns of elements, behind one RF port."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from isac.drivers.interface.array import OFF
from isac.drivers.support.errors import DeviceError, InputError
from isac.drivers.tmytek.unit import Unit

PHASE_STEPS = 64

Beam = tuple[tuple[int, ...], tuple[int, ...]]
"""The gain codes and the phase codes of the four columns."""

_RX = "RFMode.RX"
_ALL_CHANNELS, _CHANNELS_ON_BOARD = 0, 4
_STORED_STEP_DEG = 5
_UPLOADING_S = 60.0
_FURTHEST_TABLE_HZ = 1e9
"""From the carrier. A factory table this far off is taken to be for another band."""
_ADVICE = "check that its factory tables are its own and whole, or restart it"


class Box:
    """It sends only what differs from the last beam, since each call is a round trip.

    Args:
        columns: the channels of each column, counted from 1.
        phase_sign: +1 if a larger phase setting advances the signal.
    """

    def __init__(self, unit: Unit, columns: Sequence[Sequence[int]], phase_sign: int) -> None:
        self.unit, self._phase_sign = unit, phase_sign
        self.firmware, self.table_hz, self.gain_db = "", 0.0, 0.0
        column_of = {channel: n for n, column in enumerate(columns) for channel in column}
        self._column_of = [column_of[channel] for channel in sorted(column_of)]
        self._phases: list[int] | None = None
        self._off: list[bool] | None = None

    def prepare(self, carrier_hz: float, gain_db: float | None, files: str) -> None:
        """Receive, with the factory table nearest the carrier. ``files`` is where those are."""
        name = self.unit.name
        self.firmware, count, tables_ghz = self._run(
            ["queryFWVer"], ["getChannelCount"], ["getFrequencyList"]
        )
        if count != len(self._column_of):
            raise InputError(f"array.model: {name} has {count} channels; correct the model")
        ghz = min(tables_ghz or [0.0], key=lambda ghz: abs(ghz * 1e9 - carrier_hz))
        if abs(ghz * 1e9 - carrier_hz) > _FURTHEST_TABLE_HZ:
            raise DeviceError(
                f"{name} has no factory table near {carrier_hz / 1e9:g} GHz; copy the files "
                f"{self.unit.serial}_*GHz.csv that came with it into {files}, and choose a "
                "radio.carrier_hz that one of them is for"
            )
        *_, (lowest_db, highest_db) = self._run(
            ["setRFMode", _RX], ["setOperatingFreq", ghz], ["getDR", _RX]
        )
        self.leave_fast_mode()
        self.table_hz, self.gain_db = ghz * 1e9, highest_db if gain_db is None else gain_db
        if not lowest_db <= self.gain_db <= highest_db:
            raise InputError(
                f"array.gain_db: {name} offers {lowest_db:g} to {highest_db:g} dB; give a "
                "value within that, or none for the highest"
            )

    def set_beam(self, beam: Beam) -> None:
        off, exact_deg = self._channels(beam)
        # TLKCore takes whole degrees. Rounded up, they name the same state however it rounds.
        degrees = [math.ceil(each) for each in exact_deg]
        calls = self._switching(off)
        if degrees != self._phases:
            gains_db = [self.gain_db] * len(degrees)
            calls.append(["setChannelGainPhase", _ALL_CHANNELS, gains_db, degrees])
        if calls:
            self._phases = self._off = None
            self._run(*calls)
            self._phases, self._off = degrees, off

    def store(self, beams: Mapping[int, Beam]) -> None:
        """Store beams at positions counted from 0, and hand the unit to its SPI port."""
        common_db = [
            min(max(self.gain_db, lowest_db), highest_db)
            for lowest_db, highest_db in self._run(["getCOMDR"])[0][1]
        ]
        patterns = [
            [
                "setBeamPattern",
                _RX,
                position + 1,
                "BeamType.CHANNEL",
                self._pattern(beam, common_db),
            ]
            for position, beam in beams.items()
        ]
        calls = [["setFastParallelMode", False], *patterns, ["setFastParallelMode", True]]
        self.unit.run(*calls, advice=_ADVICE, extra_s=_UPLOADING_S)
        if not self.is_fast():
            raise DeviceError(f"{self.unit.name} does not enter its fast mode; restart it")

    def is_fast(self) -> bool:
        return bool(self._run(["getFastParallelMode"])[0])

    def leave_fast_mode(self) -> None:
        """A unit that is left in it may ignore the beams of the next program."""
        if self.is_fast():
            self._run(["setFastParallelMode", False])

    def switches_read_back(self) -> bool:
        """Whether it reports the columns that it is told to switch off."""
        self.set_beam(((OFF, 0, 0, OFF), (0, 0, 0, 0)))
        (boards,) = self._run(["getChannelSwitch", _RX])
        return [bool(off) for board in boards for off in board] == self._off

    def _channels(self, beam: Beam) -> tuple[list[bool], list[float]]:
        """Whether each channel is off, and its phase in degrees."""
        gains, phases = beam
        return [gains[column] == OFF for column in self._column_of], [
            self._phase_sign * phases[column] % PHASE_STEPS * 360 / PHASE_STEPS
            for column in self._column_of
        ]

    def _pattern(self, beam: Beam, common_db: Sequence[float]) -> dict[str, Any]:
        """A stored phase is a multiple of 5°. The nearest lies within half a state of ours."""
        boards: list[dict[str, Any]] = [{"common_db": db} for db in common_db]
        for index, (off, degrees) in enumerate(zip(*self._channels(beam), strict=True)):
            board, channel = divmod(index, _CHANNELS_ON_BOARD)
            boards[board][f"channel_{channel + 1}"] = {
                "sw": int(off),
                "db": self.gain_db - common_db[board],
                "deg": round(degrees / _STORED_STEP_DEG) * _STORED_STEP_DEG,
            }
        return {f"board_{number}": board for number, board in enumerate(boards, start=1)}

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
        return self.unit.run(*calls, advice=_ADVICE)
