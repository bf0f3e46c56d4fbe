"""The CN0566 board: two beamformers, the synthesiser, the pins and the supply monitor."""

from collections.abc import Collection, Sequence

import numpy as np

from isac.drivers.emulator.iio.beamformer import Beamformer
from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.medium import Converter
from isac.drivers.emulator.iio.model import (
    Attribute,
    Channel,
    Computed,
    Device,
    Number,
    Text,
    constant,
    inert,
)
from isac.drivers.emulator.physics.world import Switch

ELEMENT_M = tuple(0.014 * index for index in range(8))
DEAD_ELEMENT = 3

_WIRING = (
    *(("BEAM1", 2), ("BEAM1", 3), ("BEAM1", 0), ("BEAM1", 1)),
    *(("BEAM0", 2), ("BEAM0", 3), ("BEAM0", 0), ("BEAM0", 1)),
)
"""The chip and channel behind each element, from the first."""
_LOCK_RANGE_HZ = (10.4e9, 13.0e9)
_FREE_RUNNING_HZ = 12.84e9
_IF_ERROR_HZ = 200e6
_RAMPS = (
    *("disabled", "continuous_sawtooth", "continuous_triangular"),
    *("single_sawtooth_burst", "single_ramp_burst"),
)
_RAMP_SHAPE = ("frequency_deviation_range", "frequency_deviation_step", "frequency_deviation_time")
_SYNTHESISER_DEBUG = (
    *("phase", "txdata-trigger-delay-enable", "single-full-triangle-enable"),
    *("txdata-trigger-enable", "ramp-delay-enable", "delay-clk-sel-pfd-x-clk1-enable"),
    *("delay-start-enable", "delay-start-word", "clk-div-mode", "ramp-enable", "clk1-div"),
    *("clk2-timer-div", "muxout-select"),
)
_PINS = (
    *("DIV_S0", "RX_LOAD", "TR", "DIV_S1", "DIV_S2"),
    *("DIV_MR", "VCTRL_1", "VCTRL_2", "TX_SW", "BURST"),
)
_MONITOR_VOLTS = (1.8 / 2, 3.0 / 2, 3.3 / 2, 4.5 / 4.01, 14 / 7.98, 5.1 / 4.01, 1.4, 7.0 / 7.98)
_MONITOR_MILLIVOLTS = 2500 / 4096


class PhaserBoard:
    """It starts as the kit boots: chips in their reset state, and the LO switched off."""

    def __init__(self, faults: Collection[Fault]) -> None:
        self.beamformers = {label: Beamformer(faults) for label in ("BEAM0", "BEAM1")}
        self.pins = {label: Number(0, 0, 1) for label in _PINS}
        self.monitor = [Number(round(v * 1e3 / _MONITOR_MILLIVOLTS)) for v in _MONITOR_VOLTS]
        self._faults = faults
        self._quarter_lo_hz = Number(3e9)
        self._powerdown = Number(0, 0, 1)
        self._ramp = Text("disabled", _RAMPS)

    @property
    def converter(self) -> Converter:
        """Without a steady LO, nothing reaches the IF."""
        lo_hz = 4 * self._quarter_lo_hz.value
        powered = self.pins["VCTRL_1"].value and not self._powerdown.value
        steady = self._ramp.value == "disabled"
        if Fault.LO_UNLOCKED in self._faults:
            lo_hz = _FREE_RUNNING_HZ
        if not (powered and steady and _LOCK_RANGE_HZ[0] <= lo_hz <= _LOCK_RANGE_HZ[1]):
            lo_hz = 0
        if Fault.WRONG_IF in self._faults:
            lo_hz += _IF_ERROR_HZ
        inputs = (0, 1) if Fault.SWAPPED_CABLES in self._faults else (1, 0)
        return Converter(lo_hz, inverted=True, inputs=inputs)

    def switches(self, triggers: Sequence[float], length: int, rate_hz: float) -> Sequence[Switch]:
        """The stock kit's trigger starts ramps; it does not switch beams."""
        factors = {label: part.chip.factors() for label, part in self.beamformers.items()}
        weights = np.zeros((2, len(_WIRING)), dtype=complex)
        for element, (label, channel) in enumerate(_WIRING):
            weights[element // 4, element] = np.conj(factors[label][channel])
        if Fault.DEAD_ELEMENT in self._faults:
            weights[:, DEAD_ELEMENT - 1] = 0
        return [Switch(0, weights)]

    def devices(self) -> list[Device]:
        chips = [part.device(number) for number, part in enumerate(self.beamformers.values())]
        return [self._gpio(), self._monitor(), self._synthesiser(), *chips]

    def _synthesiser(self) -> Device:
        attributes: dict[str, Attribute] = {
            "frequency": self._quarter_lo_hz,
            "powerdown": self._powerdown,
            "ramp_mode": self._ramp,
            "ramp_mode_available": constant(" ".join(_RAMPS)),
            **inert(_RAMP_SHAPE),
        }
        debug = inert(f"adi,{name}" for name in _SYNTHESISER_DEBUG)
        return Device("adf4159", [Channel("altvoltage0", True, attributes)], debug=debug)

    def _gpio(self) -> Device:
        levels: dict[str, Attribute] = {**self.pins}
        levels["RX_LOAD"] = Computed(self.pins["RX_LOAD"].read, self._drive_load)
        outputs = [
            Channel(f"voltage{index}", True, {"label": constant(label), "raw": level})
            for index, (label, level) in enumerate(levels.items())
        ]
        muxout = Channel("voltage0", False, {"label": constant("MUXOUT"), "raw": constant(0)})
        return Device("one-bit-adc-dac", [muxout, *outputs])

    def _drive_load(self, text: str) -> None:
        pin = self.pins["RX_LOAD"]
        before = pin.value
        pin.write(text)
        if pin.value > before:
            for beamformer in self.beamformers.values():
                beamformer.pulse_load_pin()

    def _monitor(self) -> Device:
        scale = constant(f"{_MONITOR_MILLIVOLTS:.9f}")
        inputs = [
            Channel(f"voltage{index}", False, {"raw": Computed(code.read), "scale": scale})
            for index, code in enumerate(self.monitor)
        ]
        heat = {"raw": constant(150), "mean_raw": constant(150), "scale": constant(250)}
        return Device("ad7291", [*inputs, Channel("temp0", False, heat)])
