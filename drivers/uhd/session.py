"""In the worker: one USRP. Each method sets something, and returns what the device reads back."""

import importlib.util
import sys
import threading
import time
from collections.abc import Callable
from itertools import islice
from typing import Any

import numpy as np

from isac.drivers.support.worker.wire import RefusedError
from isac.drivers.uhd.capture import Capturer
from isac.drivers.uhd.orders import Trigger
from isac.drivers.uhd.passes import Passes
from isac.drivers.uhd.playback import Playback
from isac.drivers.uhd.replay import Replay

_SWITCH_INTERVAL_S = 2e-4
"""How long one thread may keep the other from its stream."""
_TUNING_LEAD_S = 0.05
_LOCK_POLLS, _LOCK_POLL_S = 25, 0.02
_TUNINGS = 3
"""A UBX now and then fails to report its lock."""
_MOST_EVENTS = 1000
_HARMLESS = ("burst_ack", "user_payload")
_BEFORE_SHARED_GRAPH = "4.4 or earlier"


class Session:
    def __init__(self, uhd: Any) -> None:
        sys.setswitchinterval(_SWITCH_INTERVAL_S)
        self._uhd = uhd
        self._usrp: Any = None
        self._capturer: Any = None
        self._playback: Any = None
        self._passes: Passes | None = None
        self._arguments = ""
        self._channels: list[int] = []
        self._output = 0
        self._muting = threading.RLock()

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
        return not sensed or _soon(lambda: self._usrp.get_mboard_sensor("ref_locked", 0))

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

        def tune() -> bool:
            if timed:
                lead = types.TimeSpec(usrp.get_time_now().get_real_secs() + _TUNING_LEAD_S)
                usrp.set_command_time(lead)
            try:
                for channel in channels:
                    usrp.set_rx_freq(types.TuneRequest(frequency_hz), channel)
            finally:
                usrp.clear_command_time()
            usrp.get_time_now()  # waits behind the timed commands
            return all(_locks(usrp.get_rx_sensor_names, usrp.get_rx_sensor, n) for n in channels)

        locked = any(tune() for _ in range(_TUNINGS))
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

    def capture(self, **train: Any) -> Any:
        return self._capturer.capture(**train)

    def next_pass(self, **repeated: Any) -> Any:
        """The first call starts the passes."""
        self._passes = self._passes or Passes(self._capturer, **repeated)
        return self._passes.take()

    def stop_passes(self) -> None:
        passes, self._passes = self._passes, None
        if passes:
            passes.stop()

    def prepare_transmitter(self, channel: int, rate_hz: float, rfnoc: bool) -> dict[str, Any]:
        """Play from the radio's memory if that can be reached beside the open ``MultiUSRP``."""
        uhd, usrp, self._output = self._uhd, self._usrp, channel
        # A B210 that receives on two channels must also transmit on two.
        channels = [channel, 1 - channel] if self._channels and not rfnoc else [channel]
        for each in channels:
            usrp.set_tx_gain(usrp.get_tx_gain_range(each).start(), each)
        shared = rfnoc and self.version() != _BEFORE_SHARED_GRAPH
        graph = uhd.rfnoc.RfnocGraph(self._arguments) if shared else None
        if graph is not None and graph.find_blocks("Replay"):
            self._playback = Replay(uhd, usrp, graph, channel)
        else:
            self._playback = Playback(uhd, usrp, channels)
        for each in channels:
            usrp.set_tx_rate(rate_hz, each)
        return {"rate_hz": usrp.get_tx_rate(channel), "playback": self._playback.kind}

    def tune_transmitter(self, frequency_hz: float, gain_db: float) -> dict[str, Any]:
        """The gain is not set yet. The nearest one that the radio offers is returned."""
        usrp, channel = self._usrp, self._output

        def tune() -> bool:
            usrp.set_tx_freq(self._uhd.types.TuneRequest(frequency_hz), channel)
            return _locks(usrp.get_tx_sensor_names, usrp.get_tx_sensor, channel)

        return {
            "locked": any(tune() for _ in range(_TUNINGS)),
            "frequency_hz": [usrp.get_tx_freq(channel)],
            "gain_db": usrp.get_tx_gain_range(channel).clip(gain_db, True),
        }

    def play(self, samples: bytearray, gain_db: float) -> float:
        with self._muting:
            self._playback.stop()
            self._usrp.set_tx_gain(gain_db, self._output)
            self._playback.start(np.frombuffer(samples, dtype=np.uint32))
            return float(self._usrp.get_tx_gain(self._output))

    def transmit_faults(self) -> list[str]:
        """What has gone wrong since the last call."""
        events = islice(iter(self._playback.event, None), _MOST_EVENTS)
        return [event for event in events if event not in _HARMLESS]

    def attend(self) -> None:
        """Between calls. While passes run, their own thread knows the time, and must not wait."""
        if isinstance(self._playback, Replay) and not self._passes:
            self._keep_on(self._usrp.get_time_now().get_real_secs())

    def mute(self) -> None:
        with self._muting:
            if self._playback:
                self._playback.stop()
                lowest_db = self._usrp.get_tx_gain_range(self._output).start()
                self._usrp.set_tx_gain(lowest_db, self._output)

    def close(self) -> None:
        """Also called, from another thread, when the owner has died in the middle of a call."""
        self.mute()
        self.stop_passes()
        # Their destructors give the device back. Otherwise it stays claimed for some seconds.
        self._capturer = self._playback = self._usrp = None

    def _keep_on(self, now_s: float) -> None:
        if self._playback:
            self._playback.keep_on(now_s)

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


def _locks(names: Any, sensor: Any, channel: int) -> bool:
    return "lo_locked" not in names(channel) or _soon(lambda: sensor("lo_locked", channel))


def _soon(sensor: Callable[[], Any]) -> bool:
    """Whether a lock sensor turns true in the time that a PLL may need."""
    for _ in range(_LOCK_POLLS):
        if sensor().to_bool():
            return True
        time.sleep(_LOCK_POLL_S)
    return False
