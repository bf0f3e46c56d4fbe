"""One path for each moving body, such as a person, whose limbs make it no steady point.

The fit describes a body by several tones, and none of them need be its trunk. Limbs swing to both
sides of the trunk, so its Doppler is the centroid of the spectrum at its place.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Integer, Mask, Real, power
from isac.testbed.estimator.joint.detection.search import Series
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE, SINE
from isac.testbed.estimator.model.sampling import sidelobe_envelope, wrap
from isac.testbed.estimator.model.stage import Residual

_ONE_TONE = 0.9  # Of what varies at a place. A tone that holds so much keeps its Doppler.
_RESOLVED = 4  # Doppler cells in a limb's reach.


@dataclass(frozen=True, eq=False)
class Body:
    """Several of the model's paths as one.

    Attributes:
        limbs: the paths at its place, strongest first.
        ghosts: the paths elsewhere that the array's sidelobes or errors can make of it.
        spread: what they all add to the standard deviations of ``position``.
        power: of all that varies at its place, relative to the anchor.
    """

    limbs: Integer
    ghosts: Integer
    position: Real
    spread: Real
    power: float


def at_one_place(model: Model) -> Mask:
    """The pairs of paths that neither angle nor delay tells apart: ``(L, L)``."""
    cells = model.cells_apart
    return np.maximum(cells[..., SINE], cells[..., DELAY]) < TOLERANCES.unresolved_cells


def limb_band_hz(carrier_hz: float, cell_hz: float) -> float:
    """How far from a trunk's Doppler its limbs' are found."""
    return max(TOLERANCES.limb_m_s * carrier_hz / LIGHT_M_S, cell_hz)


def copies(model: Model) -> Mask:
    """The movers that only repeat a stronger one at another delay, in C-frames alone.

    A ratio cannot show the echoes inside the reference beam, and each of them multiplies a mover.
    """
    cells = model.cells_apart
    alike = cells[..., SINE] < TOLERANCES.same_place_cells
    alike &= cells[..., DOPPLER] < TOLERANCES.equal_cells
    alike &= cells[..., DELAY] > TOLERANCES.unresolved_cells
    parents = alike & (model.power[:, None] < model.power) & model.moving
    return np.asarray(parents.any(axis=1) & (not model.has_s_frames))


def bodies(
    model: Model, movers: Mask, error_share: float, c_residual: Residual | None
) -> Iterator[Body]:
    """Each of the ``movers`` that is no limb or ghost of a stronger one.

    Args:
        error_share: of a path's power, what the array's errors scatter to other places.
        c_residual: what varies in the C-frames, if they were left out of the model.
    """
    (stage,) = model.stages
    apart, cells, free = model.apart, model.cells_apart, movers.copy()
    near = at_one_place(model)
    inner = _overlaps(model)
    alike = inner**2 / (np.outer(np.diag(inner), np.diag(inner)) + 1e-300)
    leak = alike * sidelobe_envelope(cells[..., DELAY], 2, None) + error_share
    band_hz = limb_band_hz(model.geometry.aperture.manifold.carrier_hz, model.cell[DOPPLER])
    shown = model.power * np.diag(inner) * (1 - stage.static_share + TOLERANCES.equal_cells)
    order = np.argsort(-shown)
    for path in (each for each in order if free[each]):
        limbs = order[(near[path] & free)[order]]
        free[limbs], total = False, shown[limbs].sum()
        shift = np.average(apart[limbs, path], axis=0, weights=(shown[limbs] / total) ** 2)
        position = model.position[path] + shift
        series = Series.at(stage.residual, position[None]).with_paths(stage.paths.kept(limbs))
        position[DOPPLER], spread_hz = _centroid_hz(series, position, band_hz)
        if model.power[path] > _ONE_TONE * (varying := _power(series)) and len(limbs) == 1:
            position[DOPPLER] = model.position[path, DOPPLER]
        if c_residual and c_residual.geometry.time.cell < model.cell[DOPPLER]:
            position[DOPPLER] = _refined_hz(c_residual, position, model.cell[DOPPLER])
        position[RATE] = 0

        in_band = abs(model.offsets(position[None])[0, :, DOPPLER]) < band_hz
        ghosts = np.flatnonzero(free & in_band & (shown < leak[path] * total))
        free[ghosts], members = False, np.r_[limbs, ghosts]
        share = shown[members] / shown[members].sum()
        spread = np.sqrt(share @ (apart[members, path] - shift) ** 2)
        of_limbs = share[: len(limbs)] @ (apart[limbs, path, DELAY] - shift[DELAY]) ** 2
        spread[DOPPLER], spread[DELAY] = spread_hz, np.sqrt(of_limbs)
        yield Body(limbs, ghosts, position, spread, varying)


def _overlaps(model: Model) -> Real:
    """The inner products of the paths' responses in the beams. Bursts share no phase."""
    stage = model.stages[0]
    seen = stage.residual.beams @ stage.geometry.aperture.vectors(model.position[:, SINE])
    by_run = (seen[run].reshape(-1, len(model)) for run in stage.geometry.time.runs)
    return np.asarray(sum(abs(each.conj().T @ each) for each in by_run))


def _power(series: Series) -> float:
    geometry = series.geometry
    static = geometry.group_sums(series.values) / geometry.group_sums(series.energy)
    varying = power(series.values - series.energy * static[geometry.groups]) / series.energy
    return float(max(varying.sum() - len(varying), varying.sum() / 10, 1) / series.energy.sum())


def _centroid_hz(series: Series, position: Real, band_hz: float) -> tuple[float, float]:
    """The centroid and its standard deviation, as of so many independent speckles.

    It weighs magnitudes: by powers, one bright speckle of a limb would outweigh a faded trunk.
    Only frames that resolve the limbs well show the trunk as a peak, and then that is taken.
    """
    away_hz, level = _spectrum(series, position)
    size = np.sqrt(np.maximum(level - TOLERANCES.centroid_factor * np.median(level), 1e-300))
    share = size / size.sum()
    shift_hz = share @ away_hz
    speckle_hz = np.sqrt(2 * share**2 @ (away_hz - shift_hz) ** 2)
    if series.geometry.time.cell > band_hz / _RESOLVED:
        return position[DOPPLER] + shift_hz, speckle_hz
    peak_hz = share**3 @ away_hz / np.sum(share**3)
    return position[DOPPLER] + peak_hz, np.hypot(speckle_hz, peak_hz - shift_hz)


def _refined_hz(c_residual: Residual, position: Real, cell_hz: float) -> float:
    """The C-frames' centroid within about a cell of the S-frames'. They last long enough for the
    trunk to stand out of its limbs, but their scan spreads every mover over all other Dopplers."""
    away_hz, level = _spectrum(Series.at(c_residual, position[None]), position)
    weight = level * np.exp(-((away_hz / cell_hz) ** 2))
    return float(position[DOPPLER] + weight @ away_hz / (weight.sum() or 1.0))


def _spectrum(series: Series, position: Real) -> tuple[Real, Real]:
    """The Dopplers less that of ``position``, and the power at each."""
    time = series.geometry.time
    level = time.periodogram(series.values[:, 0], 2)
    return wrap(time.grid(2) - position[DOPPLER], time.period), level
