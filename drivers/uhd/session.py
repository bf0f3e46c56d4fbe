"""In the worker: one USRP. Each method sets something, and returns what the device reads back."""

import importlib.util
import sys
from typing import Any

from isac.drivers.support.worker.wire import RefusedError
from isac.drivers.uhd.capture import Capturer
from isac.drivers.uhd.orders import Trigger
from isac.drivers.uhd.passes import Passes
from isac.drivers.uhd.sender import Sender
from isac.drivers.uhd.sensors import locks_soon, tuned_and_locked

_SWITCH_INTERVAL_S = 2e-4
"""How long one thread may keep the other from its stream."""
_TUNING_LEAD_S = 0.05
_BEFORE_SHARED_GRAPH = "4.4 or earlier"


class Session:
    def __init__(self, uhd: Any) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self._uhd = uhd
        self._usrp: Any = None
        self._capturer: Any = None
        self.sender: Sender | None = None
        self._passes: Passes | None = None
        self._arguments = ""
        self._channels: list[int] = []

    def version(self) -> str:
        if not hasattr(self._uhd, "usrp"):
            raise RefusedError("missing", "its module uhd is not UHD's binding")
        if hasattr(self._uhd, "__version__"):
            return str(self._uhd.__version__)
        later = importlib.util.find_spec("uhd.usrp.dram_utils")
        return "4.5 or 4.6" if later else _BEFORE_SHARED_GRAPH

    def open(self, arguments: str) -> dict[str, Any]:
        self._usrp = usrp = self._uhd.usrp.MultiUSRP(arguments)
        self._arguments = arguments
        facts = usrp.get_usrp_rx_info(0)
        return {
            "product": facts["mboard_id"],
            "serial": facts["mboard_serial"],
            "inputs": usrp.get_rx_num_channels(),
            "outputs": usrp.get_tx_num_channels(),
        }

    def set_reference(self, source: str, sensed: bool) -> bool:
        """Whether the clock has locked to it, as far as a sensor can tell."""
        self._usrp.set_clock_source(source)
        return not sensed or locks_soon(lambda: self._usrp.get_mboard_sensor("ref_locked", 0))

    def prepare_receiver(
        self, channels: list[int], rate_hz: float, antenna: str | None
    ) -> dict[str, Any]:
        usrp, self._channels = self._usrp, channels
        for channel in channels:
            usrp.set_rx_rate(rate_hz, channel)
            if antenna:
                usrp.set_rx_antenna(antenna, channel)
        return {
            "rate_hz": [usrp.get_rx_rate(channel) for channel in channels],
            "boards": [usrp.get_usrp_rx_info(channel)["rx_subdev_name"] for channel in channels],
            "antenna": usrp.get_rx_antenna(channels[0]),
            "bandwidth_hz": usrp.get_rx_bandwidth(channels[0]),
            "master_clock_hz": usrp.get_master_clock_rate(0),
        }

    def tune_receiver(self, frequency_hz: float, gain_db: float, timed: bool) -> dict[str, Any]:
        """The gain follows the frequency, on which its range depends."""
        usrp, types, channels = self._usrp, self._uhd.types, self._channels

        def tune() -> None:
            if timed:
                lead = types.TimeSpec(usrp.get_time_now().get_real_secs() + _TUNING_LEAD_S)
                usrp.set_command_time(lead)
            try:
                for channel in channels:
                    usrp.set_rx_freq(types.TuneRequest(frequency_hz), channel)
            finally:
                usrp.clear_command_time()
            usrp.get_time_now()  # waits behind the timed commands

        locked = tuned_and_locked(tune, usrp.get_rx_sensor_names, usrp.get_rx_sensor, channels)
        for channel in channels:
            usrp.set_rx_gain(gain_db, channel)
        return {
            "frequency_hz": [usrp.get_rx_freq(channel) for channel in channels],
            "gain_db": [usrp.get_rx_gain(channel) for channel in channels],
            "locked": locked,
        }

    def start_receiver(
        self, inputs: list[int], inverted: bool, queued: int, trigger: list[Any] | None
    ) -> None:
        pin = self._claim_pin(*trigger) if trigger else None
        self._capturer = Capturer(
            self._uhd, self._usrp, self._channels, inputs, inverted, queued, pin, self._keep_on
        )

    def capture(self, **batch: Any) -> Any:
        return self._capturer.capture(**batch)

    def next_pass(self, grid: list[float] | None, **repeated: Any) -> Any:
        """The first call starts the passes."""
        self._passes = self._passes or Passes(self._capturer, grid, **repeated)
        self._passes.starts.grid = grid
        return self._passes.take()

    def stop_passes(self) -> None:
        passes, self._passes = self._passes, None
        if passes:
            passes.stop()

    def prepare_transmitter(self, channel: int, rate_hz: float, rfnoc: bool) -> dict[str, Any]:
        # A B210 that receives on two channels must also transmit on two.
        channels = [channel, 1 - channel] if self._channels and not rfnoc else [channel]
        shared = rfnoc and self.version() != _BEFORE_SHARED_GRAPH
        graph = self._uhd.rfnoc.RfnocGraph(self._arguments) if shared else None
        self.sender = Sender(self._uhd, self._usrp, graph, channels, rate_hz)
        return {"rate_hz": self._usrp.get_tx_rate(channel), "playback": self.sender.playback.kind}

    def attend(self) -> None:
        """Between calls. While passes run, their own thread knows the time, and must not wait."""
        if self.sender and self.sender.playback.kind == "replay" and not self._passes:
            self._keep_on(self._usrp.get_time_now().get_real_secs())

    def close(self) -> None:
        """Also called, from another thread, when the owner has died in the middle of a call."""
        if self.sender:
            self.sender.mute()
        self.stop_passes()
        # Their destructors give the device back. Otherwise it stays claimed for some seconds.
        self._capturer = self.sender = self._usrp = None

    def _keep_on(self, now_s: float) -> None:
        if self.sender:
            self.sender.playback.keep_on(now_s)

    def _claim_pin(self, port: str | None, source: str, pin: int) -> Trigger:
        """Make one pin an output of the first radio, and leave the others as they are."""
        usrp, mask = self._usrp, 1 << pin
        if port:
            sources = usrp.get_gpio_src(port)
            sources[pin] = source
            usrp.set_gpio_src(port, sources)
        bank = next(name for name in usrp.get_gpio_banks(0) if name.startswith(("GPIO", "FP0")))
        for attribute, value in (("CTRL", 0), ("OUT", 0), ("DDR", mask)):
            usrp.set_gpio_attr(bank, attribute, value, mask)
        return Trigger(bank, mask)
