"""The ``isac`` command. Commands import what they need when they run, so that help is instant."""

from isac.testbed.cli.app import main

__all__ = ["main"]
