"""The payload as the communication beam received it."""

import numpy as np

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.formats.link_quality import LinkQuality
from isac.testbed.report import style
from isac.testbed.report.page import Picture, new_panel

_REACH = 1.5


def constellation_picture(points: Complex, levels: Real, link: LinkQuality) -> Picture:
    """The received points, over the ``levels`` that I and Q were sent with."""
    axes = new_panel("Constellation")
    axes.set_aspect("equal")
    axes.plot(points.real, points.imag, ".", ms=3, mew=0, alpha=0.4, color=style.CHAIN_COLOURS[0])
    axes.plot(*np.meshgrid(levels, levels), "+", ms=7, color=style.KIND_COLOURS["moving"])
    axes.set(xlim=(-_REACH, _REACH), ylim=(-_REACH, _REACH), xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    style.tidy(axes, f"EVM {link.evm_percent:.1f} %", "I", "Q")
    caption = (
        f"{len(points):,} equalised symbols, with crosses at what was sent. "
        f"{link.bit_errors:,} of {link.bits:,} bits were wrong. Sensing never uses the payload."
    )
    return Picture.of_panels([axes], caption)
