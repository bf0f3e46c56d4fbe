"""What a peak must exceed to be a path: the measured floor, and the artefacts of stronger paths.

An array that is a degree off leaves an artefact of each path at that path's own delay and Doppler.
Ripple in a filter leaves one at its angle and Doppler. In C-frames the changing beams repeat each
artefact at other Dopplers, and the ratio mirrors it about every other path.
"""

import numpy as np
from scipy.special import gammainccinv

from isac.testbed.dsp.base import Mask, Real, power
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE, SINE
from isac.testbed.estimator.model.sampling import sidelobe_envelope

_PEAKS_PER_CELL = 20  # A continuous search tries about this many more places than it has cells.
_IN_A_RATIO = 3.0  # Times an array's error: a ratio holds both beams' errors, and their product.


def over_noise(geometry: Geometry, blocks: int = 1) -> float:
    """The score that noise alone rarely exceeds, when it is summed in power over ``blocks``."""
    sizes = len(geometry.time.grid(1)) * len(geometry.band.grid(1))
    cells = sizes * max(len(geometry.aperture.grid) / 2, 1)
    return float(gammainccinv(blocks, TOLERANCES.false_alarm / (_PEAKS_PER_CELL * cells)))


def artefacts(model: Model, position: Real) -> Real:
    """The power, relative to the anchor, that each path may leave at each position: ``(n, L)``."""
    stage, strength, moves = model.stages[-1], _strength(model), model.moving
    sine, doppler, delay = _envelopes(model, position)
    error = max(from_db(TOLERANCES.array_error_db), array_error(model))
    mirrors, copies = np.zeros_like(doppler), doppler
    if stage.is_ratio:
        mirrors = _mirrors(model, position, doppler)
        lines = stage.geometry.scan_spectrum(model.offsets(position)[..., DOPPLER])
        copies = np.maximum(doppler, _IN_A_RATIO * (lines - 2 * doppler))  # Less the main lobe.
    ripple = error if stage.has_background else 0.0  # Otherwise the filters are fitted.
    share = error * (delay * doppler + mirrors) + ripple * sine * copies
    if stage.repeats and np.isfinite(cell_hz := stage.geometry.time.cell):
        # What is static is fitted or in the background, and leaves nothing at other Dopplers. But
        # in one run of C-frames the scan repeats the array's errors there.
        still = abs(position[:, DOPPLER, None]) < TOLERANCES.unresolved_cells * cell_hz
        repeats = not stage.has_background or len(stage.geometry.time.starts) == 1
        share = np.where(
            moves | still, share, repeats * from_db(TOLERANCES.array_error_db) * mirrors
        )
    return np.asarray((share + from_db(TOLERANCES.dynamic_range_db)) * strength)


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


def _envelopes(model: Model, position: Real) -> tuple[Real, Real, Real]:
    """How near each position is to each path, in sine, Doppler and delay: ``(n, L)`` each."""
    apart, time = model.offsets(position), model.stages[-1].geometry.time
    return (
        sidelobe_envelope(apart[..., SINE], model.cell[SINE], None),
        time.envelope(apart[..., DOPPLER]),
        sidelobe_envelope(apart[..., DELAY], model.cell[DELAY], None),
    )
