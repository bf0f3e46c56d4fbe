"""Which path is the line of sight (LoS): the earliest strong one.

Most of a scene is static, so the Doppler that holds the most power is taken as zero. Delays are
known only around a circle, so "earliest" needs an origin, and each strong path is tried as that.
Echoes follow the LoS closely, so the origin that makes the others' delays shortest is the
likeliest, and a weaker one must make up for its weakness. Where the delays fill the circle, no
origin is likelier, and the strongest path wins.
"""

from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER


@dataclass(frozen=True)
class LosChoice:
    """The LoS, and the path that comes nearest to being it if that is a close call."""

    los: int
    rival: int | None


def choose_los(model: Model, std: Real) -> LosChoice:
    """Rank the paths as the LoS. ``std`` holds their positions' standard deviations."""
    apart, strength = model.apart, model.power
    alike = abs(apart[..., DOPPLER]) < TOLERANCES.unresolved_cells * model.cell[DOPPLER]
    still = alike[np.argmax(alike @ strength)]
    strongest = np.argmax(strength * still)
    level_db = 10 * np.log10(strength / strength[strongest])
    merit_db = np.where(level_db > TOLERANCES.los_weakest_db, level_db, -np.inf)
    merit_db[~still | (model.moving != model.moving[strongest])] = -np.inf
    if period_s := model.periods[DELAY]:
        error_s = 2 * np.hypot(std[:, None, DELAY], std[:, DELAY]) + 1e-30
        excess_s = apart[..., DELAY] + period_s * np.clip(-apart[..., DELAY] / error_s, 0, 1) ** 2
        # The likelihood of exponential delays, at whatever scale suits them best.
        echoes = max(len(model) - 1, 1)
        mean_s = np.maximum(excess_s, 0).sum(axis=0) / echoes + model.cell[DELAY]
        decades = echoes * np.log10(mean_s[strongest] / mean_s)
        spread_s = excess_s[level_db > TOLERANCES.dominant_db].max(axis=0)
        short = spread_s < TOLERANCES.los_spread_share * period_s
        likelier_db = TOLERANCES.los_db_per_decade * short * np.maximum(decades, 0)
        # Few echoes give little evidence, so being earlier counts too.
        earlier_db = TOLERANCES.close_call_db * (apart[:, strongest, DELAY] < 0)
        merit_db += np.maximum(likelier_db, earlier_db + likelier_db / echoes)
        far = abs(apart[strongest, :, DELAY]) > TOLERANCES.los_lead_s + model.cell[DELAY]
        merit_db[far] = -np.inf
    best, *others = np.argsort(-merit_db)
    close = [path for path in others if merit_db[path] > merit_db[best] - TOLERANCES.close_call_db]
    close += [path for path in others if level_db[path] > level_db[best] - TOLERANCES.close_call_db]
    return LosChoice(int(best), int(close[0]) if close else None)
