"""The person at the bench: what they are told, and what they are asked to do."""

import os
import sys
import threading
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Protocol

from isac.drivers.support.errors import IsacError


class CampaignStoppedError(IsacError):
    """The campaign cannot go on for now. What is done is kept, and the same command resumes it."""


class Operator(Protocol):
    def tell(self, news: str) -> None:
        """Take note of a point that ended, a retry or a calibration."""

    def ask(self, request: str, timeout_s: float) -> bool:
        """Wait until the request has been carried out. False if it was not, in that time."""


class AtKeyboard:
    """The default operator. It shows no news, and asks its questions on standard error."""

    def tell(self, news: str) -> None:
        pass

    def ask(self, request: str, timeout_s: float) -> bool:
        _forget_typed_keys()
        print(f"{request} Then press Enter.", file=sys.stderr, flush=True)
        answers: SimpleQueue[bool] = SimpleQueue()
        threading.Thread(target=lambda: answers.put(_read_line()), daemon=True).start()
        try:
            return answers.get(timeout=timeout_s)
        except Empty:
            return False


def _forget_typed_keys() -> None:
    """An Enter that was pressed earlier must not switch the transmitter on."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        with suppress(termios.error):
            termios.tcflush(0, termios.TCIFLUSH)


def _read_line() -> bool:
    """Wait for Enter, or return False at the end of the input.

    It reads without a buffer, because a thread that is blocked in one keeps Python from exiting.
    """
    with suppress(OSError):
        while byte := os.read(0, 1):
            if byte == b"\n":
                return True
    return False
