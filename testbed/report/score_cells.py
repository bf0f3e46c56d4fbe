"""Scores in words and cells, for the terminal and for pages."""

from collections.abc import Sequence

from isac.testbed.evaluation import Trial
from isac.testbed.scoring import Score

COLUMNS = (
    *("Followed %", "Clean %", "Median m", "RMSE m"),
    *("In 2σ %", "Id switches", "GOSPA m", "No gate m"),
)
NOTE = (
    "A person is followed if a track is near them, within a distance called the gate. An update is "
    "clean if it has no false track. Median and RMSE are the position errors of those who are "
    "followed, and In 2σ is the share of those errors within twice the tracker's own deviation. "
    "GOSPA combines errors, misses and false tracks. No gate is the median distance to the nearest "
    "track, however far."
)
_MOST_NAMED = 6


def cells(score: Score) -> list[str]:
    """Under ``COLUMNS``."""

    def cell(value: float | None, scale: int = 1, decimals: int = 3) -> str:
        return "–" if value is None else f"{scale * value:.{decimals}f}"

    return [
        *(cell(share, 100, 1) for share in (score.followed, score.clean_updates)),
        *(cell(score.median_error_m), cell(score.rmse_m), cell(score.within_2_std, 100, 1)),
        *(str(score.id_switches), cell(score.gospa_m), cell(score.nearest_median_m)),
    ]


def facts(trials: Sequence[Trial]) -> list[tuple[str, str]]:
    """How the truth was read, so that a wrong reading shows."""
    used = [trial.reference for trial in trials]
    rows = {
        "Truth": [each.name for each in used],
        "People": [name for each in used for name in each.truth.names] or ["nobody"],
        "Offset": [f"{each.offset_s:+.3f} s" for each in used if each.offset_s],
        "Gate": [f"{each.gate_m:g} m" for each in used],
        "Left out": [f"the first {each.settling_s:g} s" for each in used]
        + [f"gaps in {each.name}" for each in used if each.truth.gaps_s],
    }
    return [(name, _listed(values)) for name, values in rows.items() if values]


def warnings_of(trials: Sequence[Trial]) -> list[str]:
    told = dict.fromkeys(f"{each.tracker}: {text}" for each in trials for text in each.warnings)
    return list(told)[: 5 * _MOST_NAMED]


def _listed(values: list[str]) -> str:
    distinct = list(dict.fromkeys(values))
    more = len(distinct) - _MOST_NAMED
    return ", ".join(distinct[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")
