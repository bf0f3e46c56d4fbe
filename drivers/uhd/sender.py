"""In the worker: the transmitter. While it is silent, its gain is at the lowest."""

import threading
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from isac.drivers.uhd.playback import Playback
from isac.drivers.uhd.replay import Replay
from isac.drivers.uhd.sensors import tuned_and_locked

_MOST_EVENTS = 1000
_HARMLESS = ("burst_ack", "user_payload")


class Sender:
    """It plays from the radio's memory if it is given a graph that has a Replay block.

    The first of ``channels`` is the one that transmits.
    """

    def __init__(
        self, uhd: Any, usrp: Any, graph: Any, channels: list[int], rate_hz: float
    ) -> None:
        self._uhd, self._usrp, self._channel = uhd, usrp, channels[0]
        self._muting = threading.Lock()
        for channel in channels:
            self._turn_down(channel)
        replays = graph is not None and graph.find_blocks("Replay")
        self.playback = (
            Replay(uhd, usrp, graph, channels[0]) if replays else Playback(uhd, usrp, channels)
        )
        for channel in channels:
            usrp.set_tx_rate(rate_hz, channel)

    def tune(self, frequency_hz: float, gain_db: float) -> dict[str, Any]:
        """The gain is not set yet. The nearest one that the radio offers is returned."""
        usrp, channel = self._usrp, self._channel
        tune = partial(usrp.set_tx_freq, self._uhd.types.TuneRequest(frequency_hz), channel)
        return {
            "locked": tuned_and_locked(
                tune, usrp.get_tx_sensor_names, usrp.get_tx_sensor, [channel]
            ),
            "frequency_hz": [usrp.get_tx_freq(channel)],
            "gain_db": usrp.get_tx_gain_range(channel).clip(gain_db, True),
        }

    def play(self, samples: bytearray, gain_db: float) -> float:
        """Returns the gain as read back."""
        with self._muting:
            self.playback.stop()
            self._usrp.set_tx_gain(gain_db, self._channel)
            self.playback.start(np.frombuffer(samples, dtype=np.uint32))
            return float(self._usrp.get_tx_gain(self._channel))

    def faults(self) -> list[str]:
        """What has gone wrong since the last call."""
        events = islice(iter(self.playback.event, None), _MOST_EVENTS)
        return [event for event in events if event not in _HARMLESS]

    def mute(self) -> None:
        with self._muting:
            self.playback.stop()
            self._turn_down(self._channel)

    def _turn_down(self, channel: int) -> None:
        self._usrp.set_tx_gain(self._usrp.get_tx_gain_range(channel).start(), channel)
