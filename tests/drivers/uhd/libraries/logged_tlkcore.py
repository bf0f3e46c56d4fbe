"""The stand-in for tlkcore, which writes each call to the file ``TLKCORE_CALLS``."""

import json
import os
import sys
from pathlib import Path

stand_in = sys.modules["__main__"].load("isac.drivers.emulator.usrp.tlkcore")

__version__, RFMode = stand_in.__version__, stand_in.RFMode
BeamType, UDState = stand_in.BeamType, stand_in.UDState


def log(name, arguments, keywords):
    """Each argument as the name of its type."""
    kinds = [type(value).__name__ for value in arguments]
    with Path(os.environ["TLKCORE_CALLS"]).open("a") as calls:
        print(json.dumps([name, kinds, list(keywords)]), file=calls)


class TLKCoreService:
    def __init__(self, *arguments, **keywords):
        log("__init__", arguments, keywords)
        self._service = stand_in.TLKCoreService(*arguments, **keywords)

    def __getattr__(self, name):
        def call(*arguments, **keywords):
            log(name, arguments, keywords)
            return getattr(self._service, name)(*arguments, **keywords)

        return call
