"""The CN0566 "Phaser": eight elements on two ADAR1000s, and the synthesiser that mixes them down.

The chips are driven through ``adi.adar1000``. ``adi.CN0566`` is not used: it opens three
connections that cannot be given a time-out, and several of its helpers set the wrong thing.
"""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from pydantic import Field

from isac.drivers.adi import ad936x
from isac.drivers.adi.adar1000 import CHANNELS, GAIN_LAW, LDO_TRIM, PHASE_STEP_DEG, PHASE_STEPS
from isac.drivers.adi.link import IioLink, LinkSettings, connected
from isac.drivers.interface.array import OFF, ArraySpec, Codes
from isac.drivers.interface.program import Burst
from isac.drivers.interface.protocols import Array, DeviceInfo, Finding
from isac.drivers.interface.settings import ArraySettings, Context, FrontEnd, Radio
from isac.drivers.support.errors import DeviceError, InputError, SlotTooShortError

_SPACING_M = 0.014
_CHIPS = ("BEAM1", "BEAM0")
"""The chip of chain 0 (elements 1 to 4), and of chain 1."""
_CHANNEL_OF_ELEMENT = (2, 3, 0, 1)
_INPUTS = (1, 0)

_LO_RANGE_HZ = (10.5e9, 12.9e9)
"""What the vendor's scripts use. Outside it the synthesiser may not lock, and nothing says so."""
_LO_DIVIDER = 4
_LOCKING_S = 1e-3
_BEAM_S = 7e-3

_PINS_AT_REST = {"vctrl_1": 1, "vctrl_2": 0, "rx_load": 0, "tr": 0}
_PINS_AT_REST |= dict.fromkeys(("div_mr", "div_s0", "div_s1", "div_s2"), 0)
_RECEIVING = {
    "sequencer_enable": False,
    "beam_mem_enable": False,
    "bias_mem_enable": False,
    "tr_source": "spi",
    "tr_switch_enable": True,
    "external_tr_polarity": True,
    "lna_bias_out_enable": False,
    "rx_lna_bias_current": 8,
    "rx_vga_vm_bias_current": 22,
    "rx_lna_enable": True,
    "rx_vm_enable": True,
    "rx_vga_enable": True,
    "mode": "rx",
}
_SUPPLIES = {"voltage0": (1.8, 2.0), "voltage1": (3.0, 2.0), "voltage2": (3.3, 2.0)}
_SUPPLIES |= {"voltage3": (4.5, 4.01)}
"""Each monitor input's nominal volts, and the divider before it."""
_SUPPLY_TOLERANCE = 0.1
_NOT_A_PHASER = (
    "array.uri must be the address of the Phaser's Raspberry Pi, with its overlay loaded"
)


class PhaserSettings(LinkSettings, ArraySettings):
    """``serial`` tells this kit from others in calibration records: the board cannot."""

    if_hz: float = Field(2.0e9, ge=1e9, le=3e9)
    swapped_cables: bool = False
    serial: str | None = None

    def describe(self, radio: Radio) -> ArraySpec:
        _lo_hz(radio.carrier_hz, self.if_hz)
        ad936x.check_rate(
            radio.sample_rate_hz, "a Phaser's Pluto", ad936x.PLUTO_TWO_CHANNEL_RATE_HZ
        )
        return ArraySpec(
            element_m=tuple(_SPACING_M * index for index in range(2 * CHANNELS)),
            wiring="split",
            phase_steps=PHASE_STEPS,
            gain_law=GAIN_LAW,
            table_size=1 << 16,
            settling_s=0.0,
            shortest_slot_s=_BEAM_S,
            timing="host",
        )

    def front_end(self, radio: Radio) -> FrontEnd:
        first, second = _INPUTS
        inputs = (second, first) if self.swapped_cables else (first, second)
        return FrontEnd(self.if_hz, inverted=True, channels=inputs)

    @contextmanager
    def open(self, context: Context) -> Iterator[Array]:
        with connected("array", self) as link:
            yield context.shared(Phaser, lambda: Phaser(link, self, context))


@dataclass
class _Element:
    """One channel of a chip, and the codes that it is known to hold."""

    channel: Any
    on: bool | None = None
    gain: int | None = None
    phase: int | None = None

    def set(self, gain: int, phase: int) -> bool:
        """Write only what differs, since each write is a round trip. True if it needs a latch."""
        on = gain != OFF
        if self.on != on:
            # Gain code 0 is not off. Power-down is, and acts at once.
            self.channel.rx_enable = self.on = on
        if not on or (self.gain, self.phase) == (gain, phase):
            return False
        if self.gain != gain:
            self.channel.rx_gain = self.gain = gain
        if self.phase != phase:
            self.channel.rx_phase, self.phase = f"{phase * PHASE_STEP_DEG:.6f}", phase
        return True

    def forget(self) -> None:
        self.on = self.gain = self.phase = None


class Phaser:
    def __init__(self, link: IioLink, settings: PhaserSettings, context: Context) -> None:
        self.spec = context.array
        self.if_hz = settings.if_hz
        self._link = link
        self._table: Codes | None = None
        with link.doing("being set up"):
            self._chips = [self._start_chip(label) for label in _CHIPS]
            self._synthesiser = link.device("adf4159", _NOT_A_PHASER).find_channel(
                "altvoltage0", True
            )
            self._pins = link.pins()
            self._set_pins(_PINS_AT_REST)
            self._synthesiser.attrs["ramp_mode"].value = "disabled"
            self.tune(context.radio.carrier_hz)
            lo_hz = _LO_DIVIDER * float(self._synthesiser.attrs["frequency"].value)
        self._elements = [
            [_Element(chip.channels[channel]) for channel in _CHANNEL_OF_ELEMENT]
            for chip in self._chips
        ]
        serial = settings.serial or link.attributes.get("hw_serial", "")
        read_back = {"lo_hz": lo_hz, "if_hz": self.if_hz, "swapped_cables": settings.swapped_cables}
        self.info = DeviceInfo(
            settings.driver, f"CN0566 {serial}".strip(), link.emulated, read_back
        )

    def load(self, table: Codes) -> None:
        self._table = table

    def arm(self, burst: Burst) -> None:
        if burst.trigger_period is not None or len(burst.slots) != 1:
            raise SlotTooShortError('a Phaser holds one beam for a burst; use timing = "dwell"')
        if self._table is None:
            raise DeviceError("the array was armed before it was given a table")
        entry = burst.slots[0].entry
        for chain, wired in enumerate(self.spec.wired):
            gains, phases = self._table.gain[entry, chain], self._table.phase[entry, chain]
            self._set_beam(chain, gains[wired].tolist(), phases[wired].tolist())

    def confirm(self) -> None:
        """Every write was acknowledged before the capture, so there is nothing left to confirm."""

    def tune(self, carrier_hz: float) -> None:
        """Move the LO. The receiver stays at its IF, and so keeps the phase between its chains."""
        lo_hz = _lo_hz(carrier_hz, self.if_hz)
        with self._link.doing("tuning"):
            self._synthesiser.attrs["frequency"].value = str(round(lo_hz / _LO_DIVIDER))
            self._synthesiser.attrs["powerdown"].value = "0"
        time.sleep(_LOCKING_S)

    def route_transmitter(self, port: int | None) -> None:
        """Feed the LO to the transmit mixer and choose its port; None turns that path off."""
        with self._link.doing("switching its transmit port"):
            self._set_pins({"tx_sw": int(port == 1), "vctrl_2": int(port is not None)})

    def check(self) -> Iterator[Finding]:
        with self._link.doing("reading its supplies"):
            monitor = self._link.device("ad7291", _NOT_A_PHASER)
            volts = {
                nominal: _millivolts(monitor.find_channel(name)) * divider / 1e3
                for name, (nominal, divider) in _SUPPLIES.items()
            }
        ok = all(abs(found / nominal - 1) < _SUPPLY_TOLERANCE for nominal, found in volts.items())
        detail = ", ".join(f"{found:.2f} V for {nominal} V" for nominal, found in volts.items())
        advice = "" if ok else "; power the Phaser's own USB-C socket from a 3 A supply"
        yield Finding("supplies", ok, detail + advice)

    def _start_chip(self, label: str) -> Any:
        self._link.device(label, _NOT_A_PHASER)
        numbers = list(range(CHANNELS))
        chip = self._link.adi.adar1000(
            context=self._link.context,
            chip_id=label,
            array_element_map=[numbers],
            channel_element_map=numbers,
        )
        chip.reset()
        for register, trim in LDO_TRIM.items():  # the kernel writes it only when it probes
            chip._ctrl.reg_write(register, trim)
        for name, value in _RECEIVING.items():
            setattr(chip, name, value)
        for channel in chip.channels:
            channel.rx_attenuator = False
        if any(getattr(chip, name) != value for name, value in _RECEIVING.items()):
            raise DeviceError(
                f"the beamformer {label} of {self._link.name} does not keep its settings: it is "
                "still in reset, or has no power. Check the Phaser's supply, and restart it"
            )
        return chip

    def _set_beam(self, chain: int, gains: list[int], phases: list[int]) -> None:
        elements = self._elements[chain]
        try:
            with self._link.doing("setting a beam"):
                held = [e.set(*codes) for e, *codes in zip(elements, gains, phases, strict=True)]
                if any(held):
                    self._chips[chain].latch_rx_settings()
        except BaseException:
            for element in elements:
                element.forget()
            raise

    def _set_pins(self, levels: dict[str, int]) -> None:
        for name, level in levels.items():
            self._pins[name].value = str(level)


def _lo_hz(carrier_hz: float, if_hz: float) -> float:
    """The LO for this carrier, if the synthesiser reaches it."""
    if not _LO_RANGE_HZ[0] <= carrier_hz + if_hz <= _LO_RANGE_HZ[1]:
        lowest, highest = ((edge - if_hz) / 1e9 for edge in _LO_RANGE_HZ)
        raise InputError(
            f"radio.carrier_hz: at this IF a Phaser tunes from {lowest:g} to {highest:g} GHz, "
            f"not to {carrier_hz / 1e9:g} GHz; its antenna is made for 10.0e9 to 10.5e9"
        )
    return carrier_hz + if_hz


def _millivolts(channel: Any) -> float:
    return float(channel.attrs["raw"].value) * float(channel.attrs["scale"].value)
