"""The six methods that the paper compares itself with, each rebuilt from its description.

They are "after" their authors, not their code. All are told how many paths are static (the LoS
included) and moving. All but H-MUSIC take a digital array's CSI, shaped ``(frames, N, K)``, on a
whole band.
"""

from experiments.baselines.angle_delay import dyn_music, spotfi
from experiments.baselines.h_music import h_music
from experiments.baselines.m_cacc import m_cacc
from experiments.baselines.mtde import mtde
from experiments.baselines.t_csi_r import t_csi_r

__all__ = ["dyn_music", "h_music", "m_cacc", "mtde", "spotfi", "t_csi_r"]
