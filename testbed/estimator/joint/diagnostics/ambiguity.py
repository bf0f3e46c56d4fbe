"""Where the frames allow two answers, the error bars are widened until they cover both."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from isac.testbed.estimator.joint.diagnostics.error_bars import ErrorBars
from isac.testbed.estimator.joint.diagnostics.rows import Rows
from isac.testbed.estimator.joint.refinement.rivals import Rival, rivals
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, SINE, Parameter
from isac.testbed.estimator.model.sampling import wrap
from isac.testbed.estimator.result import PathEstimate

_TIE = 0.55  # Of a rival's distance: two such standard deviations just reach it.
_WORTH_A_WORD = 0.15  # A rival's doubt, at a probability of 2 %.
# In a scan, a slight change of angle makes up for most of a Doppler alias's deficit.
_BY_ANGLE = 3.0
_FIELDS = {SINE: "aoa_std_deg", DOPPLER: "doppler_std_hz", DELAY: "delay_std_s"}


def cover_rivals(paths: dict[int, PathEstimate], rows: Rows, bars: ErrorBars) -> Iterator[str]:
    """Cover the other lobes and aliases of each of ``paths``, which are listed by their row."""
    widened, fitted = set(), np.array([row for row in paths if not rows.located[row]])
    for rival in rivals(rows.model, fitted):
        row, doubt = rival.path, _doubt(rival, bars)
        needed, was = doubt * _distance(rows, row, rival.axis, rival.shift), paths[row]
        paths[row] = _at_least(was, rival.axis, needed)
        doubled = needed > 2 * (getattr(was, _FIELDS[rival.axis]) or np.inf)
        if doubled and doubt > _WORTH_A_WORD and was.kind != "static":
            widened.add(list(paths).index(row) + 1)
    if widened:
        yield (
            f"ambiguous: path {' and '.join(map(str, sorted(widened)))} fits as well at another "
            "angle, Doppler or delay, so its error bar covers both"
        )


def cover_other_los(paths: dict[int, PathEstimate], rows: Rows, rival: int) -> None:
    """If that path is the LoS, the LoS has its angle, and all other Dopplers and delays shift."""
    los, apart = rows.los, rows.model.apart[rival, rows.los]
    sines = wrap(rows.position[[los, rival], SINE], rows.model.periods[SINE])
    paths[los] = _at_least(paths[los], SINE, _TIE * _distance(rows, los, SINE, np.diff(sines)[0]))
    for row in paths.keys() - {los}:
        for axis in (DOPPLER, DELAY):
            paths[row] = _at_least(paths[row], axis, _TIE * abs(apart[axis]))


def _doubt(rival: Rival, bars: ErrorBars) -> float:
    """The root of the rival's probability, given the noise and the array's errors."""
    share = max(bars.element_variance, from_db(TOLERANCES.array_error_db))
    share /= len(bars.model.geometry.aperture.cycles)
    noise = 2 * bars.floor[rival.path] + share * rival.score
    if rival.axis == DOPPLER and bars.model.stages[-1].is_ratio:
        noise *= _BY_ANGLE
    return min(float(np.exp(-max(rival.deficit, 0) / (2 * noise))), _TIE)


def _distance(rows: Rows, row: int, axis: Parameter, shift: float) -> float:
    """The size of a shift in the result's units."""
    if axis != SINE:
        return abs(shift)
    here = wrap(rows.position[row, SINE], rows.model.periods[SINE])
    return float(np.degrees(np.ptp(np.arcsin(np.clip([here, here + shift], -1, 1)))))


def _at_least(path: PathEstimate, axis: Parameter, std: float) -> PathEstimate:
    stated = getattr(path, _FIELDS[axis])
    return path if stated is None else replace(path, **{_FIELDS[axis]: max(stated, float(std))})
