"""What a peak must exceed to be a path: the noise, and the artefacts of stronger paths.

An array that is a degree off leaves an artefact of each path at that path's own delay and Doppler.
In C-frames the changing beams repeat each artefact at other Dopplers, and the ratio mirrors it
about every other path. The threshold adds their power to the noise's, as a covariance would.
"""

import numpy as np
from scipy.special import gammainccinv

from isac.testbed.dsp.base import Mask, Real, power
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE
from isac.testbed.estimator.model.sampling import sidelobe_envelope

_PEAKS_PER_CELL = 20  # A continuous search tries about this many more places than it has cells.
_IN_A_RATIO = 3.0  # Times an array's error: a ratio holds both beams' errors, and their product.


def over_noise(geometry: Geometry, blocks: int = 1) -> float:
    """The score that noise alone rarely exceeds, when it is summed in power over ``blocks``."""
    sizes = len(geometry.time.grid(1)) * len(geometry.band.grid(1))
    cells = sizes * max(len(geometry.aperture.grid) / 2, 1)
    return float(gammainccinv(blocks, TOLERANCES.false_alarm / (_PEAKS_PER_CELL * cells)))


def threshold(model: Model, position: Real, blocks: int, parents: Mask | bool = True) -> Real:
    """The score that a path needs at each position, both to be added and to stay.

    ``parents`` marks the paths whose artefacts count at each, ``(n, L)``.
    """
    unit = sum(stage.residual.unit_energy for stage in model.stages)
    errors = np.sum(_artefacts(model, position) * parents, axis=1)
    return np.asarray(over_noise(model.stages[-1].geometry, blocks) + unit * errors)


def _artefacts(model: Model, position: Real) -> Real:
    """The power, relative to the anchor, that each path may leave at each position: ``(n, L)``."""
    stage, apart = model.stages[-1], model.offsets(position)
    doppler = np.min([each.geometry.time.envelope(apart[..., DOPPLER]) for each in model.stages], 0)
    delay = sidelobe_envelope(apart[..., DELAY], model.cell[DELAY], None)
    nominal = from_db(TOLERANCES.array_error_db)
    error = max(nominal, array_error(model))
    share = error * delay * doppler
    if stage.repeats:  # The mean then holds the static paths' errors, which reach no other Doppler.
        still = abs(position[:, DOPPLER, None]) < TOLERANCES.unresolved_cells * model.cell[DOPPLER]
        share *= model.moving | still
    in_dwells = len(stage.geometry.time.starts) > 1  # Each has a background of its own.
    if stage.is_ratio and not (in_dwells and stage.has_background):
        share += _mirrors(model, position, doppler) * np.where(model.moving, error, nominal)
    return np.asarray((share + from_db(TOLERANCES.dynamic_range_db)) * _strength(model))


def _mirrors(model: Model, position: Real, doppler: Real) -> Real:
    """How near each position is to a copy of each path that the scan or the ratio makes."""
    geometry = model.stages[-1].geometry
    about = model.offsets(position)[:, :, None] + model.position
    mirrors = sidelobe_envelope(about[..., DELAY], geometry.band.cell, geometry.band.period)
    strong = np.minimum(_strength(model) / from_db(TOLERANCES.mirror_db), 1)
    mirrors *= geometry.scan_spectrum(about[..., DOPPLER]) * strong
    mirrors[:, :, 0] *= 1 - doppler  # About the anchor, it is the artefact itself.
    return np.asarray(_IN_A_RATIO * mirrors.max(axis=2))


def coincident(model: Model) -> Mask:
    """Whether path ``i`` has the very Doppler and delay of the stronger path ``j``: ``(L, L)``."""
    cells, rank = model.cells_apart[..., [DOPPLER, DELAY]], power(model.paths.gain)
    rank[0] = np.inf
    close = (cells < TOLERANCES.equal_cells).all(axis=2) & np.isfinite(model.cell[DELAY])
    return np.asarray(close & (rank[:, None] < rank))


def unresolved(model: Model) -> Mask:
    """The pairs of paths that lie close in angle, Doppler and delay at once: ``(L, L)``."""
    cells = np.linalg.norm(model.cells_apart[..., :RATE], axis=2)
    return np.asarray((cells < TOLERANCES.unresolved_cells) & ~np.eye(len(model), dtype=bool))


def array_error(model: Model) -> float:
    """The share of a path's power that the array's errors seem to scatter to other angles."""
    of_anchor = coincident(model)[:, 0]
    scattered = _strength(model)[of_anchor].sum() / 2 if of_anchor.sum() > 1 else 0.0
    return max(scattered, *(stage.background_share for stage in model.stages))


def _strength(model: Model) -> Real:
    return np.asarray(np.minimum(power(model.paths.gain), 1))
