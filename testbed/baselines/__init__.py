"""Ten published methods to compare with, each rebuilt from its description.

They are "after" their authors, and are not their code. Six estimate paths from a digital array's
CSI, shaped ``(packets, N, K)``, and are told how many paths are static (the LoS included) and
moving. Four sense people from ``Packets``, and are told how many there are. ``estimators`` and
``trackers`` make them run on any frames that suit them.
"""

from isac.testbed.baselines.angle_delay import dyn_music, spotfi
from isac.testbed.baselines.farsense import farsense
from isac.testbed.baselines.geometry import Geometry
from isac.testbed.baselines.h_music import h_music
from isac.testbed.baselines.indotrack import indotrack
from isac.testbed.baselines.jump import jump
from isac.testbed.baselines.m_cacc import m_cacc
from isac.testbed.baselines.mtde import mtde
from isac.testbed.baselines.packets import Packets
from isac.testbed.baselines.spectra import Grid
from isac.testbed.baselines.t_csi_r import t_csi_r
from isac.testbed.baselines.widar2 import widar2

__all__ = [
    "Geometry",
    "Grid",
    "Packets",
    "dyn_music",
    "farsense",
    "h_music",
    "indotrack",
    "jump",
    "m_cacc",
    "mtde",
    "spotfi",
    "t_csi_r",
    "widar2",
]
