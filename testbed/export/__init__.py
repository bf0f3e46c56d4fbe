"""A run in the forms that other programs take: frames, the channel, spectrograms and cubes."""

from isac.testbed.export.run import export_run

__all__ = ["export_run"]
