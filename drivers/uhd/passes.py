"""In the worker: bursts that repeat. A thread captures on while the owner works on a pass."""

import queue
import threading
from itertools import count
from typing import Any

from isac.drivers.uhd.capture import Bursts, Capturer

_KEPT_SAMPLES, _KEPT_PASSES = 1 << 25, 32
"""What may wait for the owner: about two seconds. After that the device runs out of orders."""


class Passes:
    """One burst in every trigger period, from now until ``stop``."""

    def __init__(self, capturer: Capturer, lengths: list[int], period: int, lead_s: float) -> None:
        self._capturer, self._lengths, self._period = capturer, lengths, period
        self._ready = queue.Queue[Any](min(max(_KEPT_SAMPLES // sum(lengths), 1), _KEPT_PASSES))
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._capture, args=(lead_s,), daemon=True)
        self._thread.start()

    def take(self) -> Any:
        """The next pass, as ``Capturer.read`` gives it."""
        if isinstance(taken := self._ready.get(), Exception):
            raise taken
        return taken

    def stop(self) -> None:
        """Return once the last trigger has gone out."""
        self._stopping.set()
        while self._thread.is_alive():
            while not self._ready.empty():
                self._ready.get()
            self._thread.join(0.01)

    def _pass(self, number: int) -> Bursts:
        first = number * len(self._lengths)
        return [(n * self._period, length) for n, length in enumerate(self._lengths, first)]

    def _capture(self, lead_s: float) -> None:
        try:
            endless = (burst for number in count() for burst in self._pass(number))
            self._capturer.begin(endless, self._period, 0, lead_s)
            for number in count():
                self._ready.put(self._capturer.read(self._pass(number)))
                if self._stopping.is_set():
                    break
            self._capturer.abandon()
        except Exception as error:  # a vendor's library may raise anything
            self._ready.put(error)
