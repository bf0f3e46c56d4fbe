"""One path for each moving body, such as a person, whose limbs make it no steady point.

The fit describes a body by several tones at one place, and none of them need be its trunk. Limbs
swing to both sides of the trunk, so its Doppler is the centroid of the place's spectrum.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import Integer, Mask, Real
from isac.testbed.estimator.joint.detection.floor import Floor
from isac.testbed.estimator.joint.detection.search import Series
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE, SINE
from isac.testbed.estimator.model.sampling import wrap
from isac.testbed.estimator.model.stage import Residual


@dataclass(frozen=True, eq=False)
class Body:
    """The model's ``paths``, strongest first, as one. ``spread`` is what its size adds to the
    standard deviations of ``position``."""

    paths: Integer
    position: Real
    spread: Real


def floor_levels(model: Model) -> Real:
    """The floor around each mover over the noise, ``(stages, L)``. It is one for a static path."""
    level, moves = np.ones((len(model.stages), len(model))), model.moving
    if moves.any():
        position = model.position[moves]
        level[:, moves] = [Floor.at(stage.residual, position).near for stage in model.stages]
    return level


def extended(model: Model, floor: Real) -> Mask:
    """The movers that are no steady points, from their ``floor_levels``."""
    peak = np.outer([stage.residual.unit_energy for stage in model.stages], model.power)
    least = np.maximum(from_db(TOLERANCES.extended_db), from_db(TOLERANCES.point_db) * peak)
    return np.asarray((floor > least).any(axis=0))


def has_turned(model: Model) -> bool:
    """Whether dwells show two movers of one Doppler, as a mover that turns between them makes."""
    cells = model.cells_apart[..., DOPPLER]
    moves = model.moving & model.paths.free_phase
    return bool(np.triu(np.outer(moves, moves) & (cells < TOLERANCES.same_place_cells), 1).any())


def images(model: Model, los: int) -> Mask:
    """The movers that only mirror a stronger one in the LoS's beam, and so arrive before the LoS.

    The S-frames' clocks take up part of such a body's swing, and give it back at the opposite
    Doppler and delay.
    """
    cells = model.apart[:, los] / model.cell
    in_beam = model.moving & (abs(cells[:, SINE]) < TOLERANCES.unresolved_cells)
    opposite = np.outer(cells[:, DOPPLER], cells[:, DOPPLER]) < 0
    parents = opposite & (model.power[:, None] < model.power) & in_beam & (cells[:, DELAY] > 0)
    return np.asarray(in_beam & (cells[:, DELAY] < 0) & parents.any(axis=1))


def copies(model: Model) -> Mask:
    """The movers that only repeat a stronger one at another delay, in C-frames alone.

    A ratio cannot show the echoes inside the reference beam, and each of them multiplies a mover.
    """
    cells = model.cells_apart
    alike = cells[..., SINE] < TOLERANCES.same_place_cells
    alike &= cells[..., DOPPLER] < TOLERANCES.equal_cells
    alike &= cells[..., DELAY] > TOLERANCES.unresolved_cells
    parents = alike & (model.power[:, None] < model.power) & model.moving
    hides_echoes = model.has_background and not model.has_s_frames
    return np.asarray(hides_echoes & parents.any(axis=1))


def bodies(model: Model, is_extended: Mask, c_residual: Residual | None) -> Iterator[Body]:
    """Each extended mover, and each cluster of movers, with the weaker ones at its place.

    ``c_residual`` is what varies in the C-frames, if they were left out of the model. A model of
    two stages has no bodies, since the C-frames are only kept for steady movers.
    """
    if len(model.stages) > 1:
        return
    apart, cells, free = model.apart, model.cells_apart, model.moving.copy()
    near = np.maximum(cells[..., SINE], cells[..., DELAY]) < TOLERANCES.unresolved_cells
    order = np.argsort(-model.power)
    # Among people, even two at one place are limbs.
    most_points = 1 if c_residual or is_extended.any() else 2
    for path in order[model.moving[order]]:
        members = order[(near[path] & free)[order]]
        if free[path] and (is_extended[members].any() or len(members) > most_points):
            free[members] = False
            share = model.power[members] / model.power[members].sum()
            shift = share @ apart[members, path]
            position = model.position[path] + shift
            spread = np.sqrt(share @ (apart[members, path] - shift) ** 2)
            position[DOPPLER], spread[DOPPLER] = _centroid_hz(model, members, position)
            if c_residual and c_residual.geometry.time.cell < model.cell[DOPPLER]:
                position[DOPPLER] = _refined_hz(c_residual, position, model.cell[DOPPLER])
            position[RATE] = 0
            yield Body(members, position, spread)


def _centroid_hz(model: Model, members: Integer, position: Real) -> tuple[float, float]:
    """The centroid and its standard deviation, as of so many independent speckles.

    It weighs magnitudes: by powers, one bright speckle of a limb would outweigh a faded trunk.
    """
    stage = model.stages[0]
    series = Series.at(stage.residual, position[None]).with_paths(stage.paths.kept(members))
    away_hz, level = _spectrum(series, position)
    size = np.sqrt(np.maximum(level - TOLERANCES.centroid_factor * np.median(level), 1e-300))
    share = size / size.sum()
    shift_hz = share @ away_hz
    return position[DOPPLER] + shift_hz, np.sqrt(2 * share**2 @ (away_hz - shift_hz) ** 2)


def _refined_hz(c_residual: Residual, position: Real, cell_hz: float) -> float:
    """The C-frames' centroid within about a cell of the S-frames'. They last long enough for the
    trunk to stand out of its limbs, but their scan spreads every mover over all other Dopplers."""
    away_hz, level = _spectrum(Series.at(c_residual, position[None]), position)
    weight = level * np.exp(-((away_hz / cell_hz) ** 2))
    return float(position[DOPPLER] + weight @ away_hz / (weight.sum() or 1.0))


def _spectrum(series: Series, position: Real) -> tuple[Real, Real]:
    """The Dopplers less that of ``position``, and the power at each."""
    time = series.geometry.time
    return wrap(time.grid() - position[DOPPLER], time.period), time.periodogram(series.values[:, 0])
