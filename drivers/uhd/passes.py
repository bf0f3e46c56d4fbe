"""In the worker: bursts that repeat. A thread captures on while the owner works on a pass."""

import queue
import threading
from itertools import cycle, islice, tee
from typing import Any

from isac.drivers.uhd.capture import Capturer
from isac.drivers.uhd.starts import Starts

_KEPT_SAMPLES, _KEPT_PASSES = 1 << 25, 32
"""What may wait for the owner: about two seconds. After that the device runs out of orders."""


class Passes:
    """One burst in every trigger period, from now until ``stop``."""

    def __init__(
        self,
        capturer: Capturer,
        grid: list[float] | None,
        lengths: list[int],
        period: int,
        lead_s: float,
    ) -> None:
        self.starts = Starts(period, grid)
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

    def _capture(self, lead_s: float) -> None:
        try:
            ordered, read = tee(zip(self.starts.offsets(), cycle(self._lengths)))
            self._capturer.begin(ordered, self._period, self.starts.first, lead_s)
            while True:
                self._ready.put(self._capturer.read(list(islice(read, len(self._lengths)))))
                if self._stopping.is_set():
                    break
            self._capturer.abandon()
        except Exception as error:  # a vendor's library may raise anything
            self._ready.put(error)
