"""How a bench file names a device to a vendor's library."""

import re
from typing import Annotated

from pydantic import AfterValidator


def _bare(text: str) -> str:
    """An empty name makes a library search the network, and a comma would add an argument."""
    if not re.fullmatch(r"[\w.:-]+", text.strip(), re.ASCII):
        raise ValueError(f'{text!r} must be the bare value, such as "192.168.10.2" or "31A5F2C"')
    return text.strip()


BareName = Annotated[str, AfterValidator(_bare)]
"""An address or a serial number."""
