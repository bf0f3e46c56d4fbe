"""The front end: frames of any kind in, snapshots of the channel without the clocks out.

It drops empty subcarriers and damaged frames, undoes gain steps and quarter turns, and keeps a
background for each set of beams. ``Cutter`` and ``FrontEnd`` are its causal form, and
``snapshots`` is its batch form.
"""

from isac.testbed.frontend.blocks import Block, Cutter
from isac.testbed.frontend.front_end import FrontEnd, Look, snapshots
from isac.testbed.frontend.window import Axes, Snapshots

__all__ = ["Axes", "Block", "Cutter", "FrontEnd", "Look", "Snapshots", "snapshots"]
