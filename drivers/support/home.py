"""The folder in which a user's commands keep things between runs: keys, and turntables' angles."""

import os
from pathlib import Path


def isac_home() -> Path:
    """``~/.isac``, unless the environment variable ``ISAC_HOME`` names another folder."""
    return Path(os.environ.get("ISAC_HOME") or "~/.isac").expanduser().absolute()
