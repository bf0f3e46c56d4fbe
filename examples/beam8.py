"""A driver for the Beam8, a made-up array on a serial port. Its data sheet says:

Eight elements, 14 mm apart, are numbered 1 to 8 from the far end of the array's axis. Elements 8
to 5 feed output A, and 4 to 1 feed output B. An LO of 8 GHz mixes both down. Each line is answered
by one that starts with OK or ERR:

    ID                  OK BEAM8 <serial number>
    SET <element> <lag> <attenuation>     lag in 64ths of a turn; 0 to 7 steps of 3 dB
    MUTE <element>
    APPLY               all that was set takes effect; it has settled when OK comes
"""

from collections.abc import Iterator
from contextlib import contextmanager

from isac.drivers import (
    OFF,
    Array,
    ArraySettings,
    ArraySpec,
    Burst,
    Codes,
    Context,
    DeviceError,
    DeviceInfo,
    FrontEnd,
    Radio,
    SerialLine,
    SerialSettings,
)

ELEMENTS = 8
LO_HZ = 8e9
PHASE_STEPS = 64
MOST_ATTENUATION = 7


class Beam8Settings(SerialSettings, ArraySettings):
    """The ``[array]`` table. SerialSettings brings ``port``, ``baud`` and ``timeout_s``."""

    def describe(self, radio: Radio) -> ArraySpec:
        attenuations = range(MOST_ATTENUATION, -1, -1)
        return ArraySpec(
            element_m=tuple(0.014 * index for index in range(ELEMENTS)),
            wiring="split",
            phase_steps=PHASE_STEPS,
            gain_law=tuple(10 ** (-3 * steps / 20) for steps in attenuations),
            table_size=4096,  # the host keeps the table
            settling_s=0.0,
            shortest_slot_s=0.02,
            timing="host",
        )

    def front_end(self, radio: Radio) -> FrontEnd:
        return FrontEnd(if_hz=radio.carrier_hz - LO_HZ)

    @contextmanager
    def open(self, context: Context) -> Iterator[Array]:
        with self.open_line("Beam8") as line:
            yield Beam8(line, context.array, self.driver)


class Beam8:
    def __init__(self, line: SerialLine, spec: ArraySpec, driver: str) -> None:
        self.spec = spec
        self._line = line
        self._beams: list[list[str]] = []
        identity = self._ask("ID")
        if not identity.startswith("BEAM8 "):
            raise DeviceError(f"{line.name} calls itself {identity!r}; check array.port")
        self.info = DeviceInfo(driver, identity, emulated=identity.endswith("STAND-IN"))

    def load(self, table: Codes) -> None:
        chains = self.spec.wired.argmax(axis=0)
        self._beams = [
            [command(n, phase[chain, n], gain[chain, n]) for n, chain in enumerate(chains)]
            for phase, gain in zip(table.phase, table.gain, strict=True)
        ]

    def arm(self, burst: Burst) -> None:
        for line in [*self._beams[burst.slots[0].entry], "APPLY"]:
            self._ask(line)

    def confirm(self) -> None:
        """There are no slots to count: every command was answered."""

    def _ask(self, line: str) -> str:
        self._line.write(f"{line}\n".encode())
        answer = next(self._line.lines(), None)
        if answer is None:
            raise DeviceError(f"{self._line.name} did not answer {line!r}; check its power")
        if not answer.startswith("OK"):
            raise DeviceError(f"{self._line.name} refused {line!r}: {answer}")
        return answer.removeprefix("OK").strip()


def command(index: int, phase: int, gain: int) -> str:
    """From our conventions to the board's, whose numbers, phase and gain all run the other way."""
    element = ELEMENTS - index
    if gain == OFF:
        return f"MUTE {element}"
    return f"SET {element} {-phase % PHASE_STEPS} {MOST_ATTENUATION - gain}"
