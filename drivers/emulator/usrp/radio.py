"""An emulated USRP. Its methods are those of ``MultiUSRP`` and its streamers, on plain values."""

from collections.abc import Collection
from typing import Any

import numpy as np

from isac.drivers.emulator.iio.medium import ArrayModel, Converter, Medium
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.usrp.client import CRASH
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.emulator.usrp.gpio import Gpio
from isac.drivers.emulator.usrp.output import Output
from isac.drivers.emulator.usrp.panel_port import PanelPort
from isac.drivers.emulator.usrp.products import Product
from isac.drivers.emulator.usrp.queues import Queues
from isac.drivers.emulator.usrp.server import HangError
from isac.drivers.emulator.usrp.uhd_types import MetaRange
from isac.drivers.support.worker.wire import RefusedError

SERIAL = "EMULATED"
RECEIVE_GAIN_DB, TRANSMIT_GAIN_DB = 30.0, 20.0
"""At these the converter has the physical model's headroom, and the scene has its SNR."""

_UBX_MIXES_BELOW_HZ, _UBX_LOW_BAND_CLOCK_HZ = 1e9, 20e6
_GREETING = "[INFO] [UHD] linux; stand-in\n"
_SMALL_BUFFERS = (
    "\033[1;33m[WARNING] [UDP] \033[0;39mThe recv buffer could not be resized sufficiently.\n"
    "Please run: sudo sysctl -w net.core.rmem_max=25000000\n"
)
_TRANSMIT_EVENTS = {UsrpFault.UNDERFLOW: "underflow", UsrpFault.TRANSMIT_LOSS: "seq_error"}


class Usrp:
    """Channels 0 and 1 are cabled to the panel, and output 0 to an up-converter."""

    def __init__(
        self,
        product: Product,
        medium: Medium,
        panel: ArrayModel,
        upconverter: Converter,
        faults: Collection[UsrpFault],
        seed: int,
    ) -> None:
        self._product, self._upconverter, self._faults = product, upconverter, faults
        self._rng = np.random.default_rng([seed, 2])
        self.output = Output(lambda: self.queues.now_s, lambda: self._tx["rate"][0])
        self.queues: Queues = Queues(medium, faults, self._rng, self.output.host_blocked)
        self._port = PanelPort(medium, panel, faults, self._rng)
        self._timed_phases = self._rng.random(product.channels)
        self._reference = "internal"
        self._sent: tuple[object, object, Emission] | None = None
        self._reset({})
        medium.transmitters.append(self.emission)

    def emission(self) -> Emission | None:
        if (waveform := self.output.waveform()) is None:
            return None
        carrier_hz = self._upconverter.carrier_hz(self._tx["freq"][0])
        settings = (
            self._tx["rate"][0],
            carrier_hz,
            10 ** ((self._tx["gain"][0] - TRANSMIT_GAIN_DB) / 20),
        )
        # It is asked for at every read, and even to recognise a long waveform takes time.
        if not (self._sent and self._sent[0] is waveform and self._sent[1] == settings):
            on_air = waveform.conj() if self._upconverter.inverted else waveform
            self._sent = waveform, settings, Emission(on_air, *settings)
        return self._sent[2]

    def release(self) -> None:
        self.queues.stop()
        self.output.host_gone()

    def make(self, args: dict[str, str]) -> str:
        """Returns what UHD writes to standard error."""
        product = self._product
        named = args.get("type", product.uhd_type), args.get("serial", SERIAL)
        if named != (product.uhd_type, SERIAL) or UsrpFault.NO_USRP in self._faults:
            raise LookupError
        self._reset(args)
        return _GREETING + _SMALL_BUFFERS * (UsrpFault.SMALL_BUFFERS in self._faults)

    def find_blocks(self, hint: str) -> list[str]:
        if not self._product.radio_ports:
            raise LookupError("No RFNoC devices found")
        replay = [] if UsrpFault.NO_REPLAY in self._faults else ["0/Replay#0"]
        return [name for name in ["0/Radio#0", "0/Radio#1", *replay] if hint in name]

    def radio_ports(self) -> int:
        return self._product.radio_ports

    def connect(self, source: list[Any], sink: list[Any]) -> None:
        self.output.routed = (source, sink) == (["0/Replay#0", 0], ["0/Radio#0", 0])

    def get_usrp_rx_info(self, chan: int) -> dict[str, str]:
        product = self._product
        return {"mboard_id": product.name, "mboard_serial": SERIAL, "rx_subdev_name": product.board}

    def get_rx_num_channels(self) -> int:
        return self._product.channels

    get_tx_num_channels = get_rx_num_channels

    def get_master_clock_rate(self, mboard: int) -> float:
        return self._clock_hz or self._rx["rate"][0]

    def set_clock_source(self, source: str) -> None:
        """An N310 starts its daughterboards again, which outlasts the time-out of a call."""
        if self._product.name == "n310" and source != self._reference:
            raise HangError
        self._reference = source

    def get_mboard_sensor(self, name: str, mboard: int) -> bool:
        """A B210's PLL is switched off on the internal reference."""
        off = self._product.name == "B210" and self._reference == "internal"
        return not off and UsrpFault.REFERENCE_UNLOCKED not in self._faults

    def get_rx_sensor_names(self, chan: int) -> list[str]:
        return ["lo_locked"]

    def get_rx_sensor(self, name: str, chan: int) -> bool:
        return self._locked(self._rx["tunings"][chan])

    def get_tx_sensor(self, name: str, chan: int) -> bool:
        return self._locked(self._tx["tunings"][chan])

    get_tx_sensor_names = get_rx_sensor_names

    def set_rx_rate(self, rate: float, chan: int) -> None:
        self._rx["rate"][chan] = self._product.rate_for(rate, self._clock_hz)

    def set_tx_rate(self, rate: float, chan: int) -> None:
        self._tx["rate"][chan] = self._product.rate_for(rate, self._clock_hz)

    def set_rx_freq(self, hz: float, chan: int, command_s: float | None) -> None:
        """Only a UBX that is tuned at a command time comes back to the same phase."""
        self.queues.write(command_s)
        self._rx["freq"][chan] = float(np.clip(hz, *self._product.band_hz))
        self._rx["tunings"][chan] += 1
        clocked = hz >= _UBX_MIXES_BELOW_HZ or self._board_clock_hz == _UBX_LOW_BAND_CLOCK_HZ
        repeats = command_s is not None and self._product.board.startswith("UBX") and clocked
        self._rx["turns"][chan] = self._timed_phases[chan] if repeats else self._rng.random()

    def set_tx_freq(self, hz: float, chan: int) -> None:
        self._tx["freq"][chan] = float(np.clip(hz, *self._product.band_hz))
        self._tx["tunings"][chan] += 1

    def set_rx_gain(self, gain: float, chan: int) -> None:
        self._rx["gain"][chan] = self._gains(0).clip(gain, True)

    def set_tx_gain(self, gain: float, chan: int) -> None:
        self._tx["gain"][chan] = self._gains(1).clip(gain, True)

    def get_tx_gain_range(self, chan: int) -> list[float]:
        return [0.0, float(self._product.gains_db[1]), float(self._product.gain_steps_db[1])]

    def set_rx_antenna(self, ant: str, chan: int) -> None:
        if ant not in self._product.antennas:
            raise ValueError(f"Invalid RX antenna: {ant}")
        self._rx["antenna"][chan] = ant

    def __getattr__(self, name: str) -> Any:
        """``get_rx_rate`` and its like, which read back a channel's setting, and the GPIO's."""
        if "_gpio_" in name:
            return getattr(self.gpio, name)
        sides = {"get_rx_": "_rx", "get_tx_": "_tx"}
        if name[:7] not in sides or name[7:] not in (settings := vars(self)[sides[name[:7]]]):
            raise AttributeError(f"the emulated USRP has no {name}")
        return settings[name[7:]].__getitem__

    def get_time_now(self) -> float:
        return self.queues.read_clock()

    def set_gpio_attr(
        self, bank: str, attr: str, value: int, mask: int, at_s: float | None
    ) -> None:
        if at_s is not None and value and UsrpFault.LATE_TRIGGER in self._faults:
            self.queues.stall()
        time_s = self.queues.write(at_s)
        if self.gpio.rises_with(bank, attr, value, mask):
            self._port.triggers.append(round(time_s * self._rx["rate"][0], 3))

    def get_rx_stream(self, cpu_format: str, channels: list[int]) -> None:
        if cpu_format != "sc16" or channels != [0, 1]:
            raise ValueError("the emulated USRP streams sc16, and has cables on channels 0 and 1")
        self._enable("rx", channels)

    def get_tx_stream(self, cpu_format: str, channels: list[int]) -> None:
        if cpu_format != "sc16" or 0 not in channels:
            raise ValueError("the emulated USRP streams sc16, and has a cable on output 0")
        self._enable("tx", channels)

    def issue_stream_cmd(self, mode: str, num_samps: int, start_s: float | None) -> None:
        if mode == "stop_cont":
            self.queues.stop()
        elif mode != "num_done" or start_s is None:
            raise ValueError("stream now on multiple channels will fail to time align")
        else:
            rate_hz = self._rx["rate"][0]
            edge = self._product.samples_per_edge if rate_hz == self._clock_hz else 1
            self.queues.request(round(start_s * rate_hz), num_samps + -num_samps % edge, rate_hz)

    def recv(self, room: int, timeout_s: float) -> tuple[list[Any], Any]:
        if self.output.waveform() is not None:
            if UsrpFault.HANG in self._faults:
                raise HangError
            if UsrpFault.CRASH in self._faults:
                raise RefusedError(CRASH, "Segmentation fault")
            self.output.events += [n for key, n in _TRANSMIT_EVENTS.items() if key in self._faults]
        rx, rate_hz = self._rx, self._rx["rate"][0]
        got, words = self.queues.deliver(room, timeout_s, rate_hz), b""
        metadata = [got.code, got.out_of_sequence, got.first / rate_hz, got.last]
        if not got.count:
            self._port.idle_until(round(self.queues.now_s * rate_hz), rate_hz)
            return metadata, words
        gains = 10 ** ((np.array(rx["gain"][:2]) - RECEIVE_GAIN_DB) / 20)
        factors = (gains * np.exp(2j * np.pi * np.array(rx["turns"][:2]))).astype(np.complex64)
        return metadata, self._port.words(got.first, got.count, rate_hz, rx["freq"][0], factors)

    def _enable(self, side: str, channels: list[int]) -> None:
        self._chains[side] = len(channels)
        if self._product.name == "B210" and sum(self._chains.values()) == 3:
            raise RuntimeError("b200: 2 RX 1 TX and 1 RX 2 TX configurations not possible")

    def _locked(self, tunings: int) -> bool:
        """A UBX now and then fails to report its lock. Here it does so after its first tuning."""
        failing = self._product.board.startswith("UBX") and tunings == 1
        return not failing and UsrpFault.RADIO_UNLOCKED not in self._faults

    def _gains(self, side: int) -> MetaRange:
        return MetaRange(0.0, self._product.gains_db[side], self._product.gain_steps_db[side])

    def _reset(self, args: dict[str, str]) -> None:
        start = {
            "tunings": 0,
            "rate": 1e6,
            "freq": 1e9,
            "gain": 0.0,
            "turns": 0.0,
            "bandwidth": 400e6,
        }
        self._rx: dict[str, list[Any]] = {
            key: [value] * self._product.channels
            for key, value in (start | {"antenna": self._product.antennas[0]}).items()
        }
        self._tx = {key: list(values) for key, values in self._rx.items()}
        asked_hz, clocks_hz = float(args.get("master_clock_rate", 0)), self._product.clocks_hz
        self._clock_hz = asked_hz if asked_hz in clocks_hz else next(iter(clocks_hz), 0.0)
        self._board_clock_hz = float(args.get("dboard_clock_rate", 0))
        if self._board_clock_hz and self._clock_hz % self._board_clock_hz:
            raise ValueError("invalid dboard rate requested")
        self._reference = args.get("clock_source", "internal")
        self._chains: dict[str, int] = {}
        self.gpio = Gpio(*self._product.gpio)
        self.output.events.clear()
        self._port.triggers.clear()
