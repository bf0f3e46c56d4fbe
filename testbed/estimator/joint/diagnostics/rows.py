"""The model's paths as they will be reported, and how one becomes a ``PathEstimate``."""

from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import Integer, Mask, Real, decibels
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.aperture import angle_deg
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE, SINE
from isac.testbed.estimator.model.sampling import wrap
from isac.testbed.estimator.result import Kind, PathEstimate


@dataclass(frozen=True, eq=False)
class Rows:
    """A row for each of the model's paths. The steps of the report edit them in place.

    Attributes:
        power: relative to the LoS; zero for a path that is left out.
        kinds: of those paths whose kind does not follow from their Doppler.
        located: the bodies whose error bars do not come from the fit.
    """

    model: Model
    los: int
    position: Real
    std: Real
    power: Real
    kinds: dict[int, Kind | None]
    located: Mask

    @property
    def others(self) -> Mask:
        """The paths that are still listed, except the LoS."""
        return np.asarray((self.power > 0) & (np.arange(len(self.power)) != self.los))

    @property
    def order(self) -> Integer:
        """The LoS, and then the others by falling power."""
        by_power = np.argsort(-self.power)
        return np.asarray(np.r_[self.los, by_power[self.others[by_power]]])

    def path(self, row: int, in_clutter: bool) -> PathEstimate:
        model, position, std = self.model, self.position[row], self.std[row].tolist()
        sine = float(wrap(position[SINE], model.periods[SINE]))
        aoa_deg, aoa_std_deg = angle_deg(sine, std[SINE])
        if row == self.los:
            return PathEstimate("los", aoa_deg, 0.0, 0.0, 0.0, aoa_std_deg, 0.0, 0.0)

        apart = model.offsets(position[None])[0, self.los].tolist()
        has_doppler, delay_alias_s = model.periods[DOPPLER] is not None, model.periods[DELAY]
        early_cells = TOLERANCES.unresolved_cells if in_clutter else TOLERANCES.equal_cells
        early_s = max(TOLERANCES.sigmas * std[DELAY], early_cells * model.cell[DELAY])
        if delay_alias_s and apart[DELAY] < -early_s:
            apart[DELAY] += delay_alias_s
        least_hz = TOLERANCES.equal_cells * model.cell[DOPPLER]
        still_hz = max(TOLERANCES.sigmas * std[DOPPLER], least_hz)
        has_rate = abs(apart[RATE]) > TOLERANCES.sigmas * std[RATE]
        kind: Kind = "moving" if abs(apart[DOPPLER]) > still_hz or has_rate else "static"
        return PathEstimate(
            self.kinds.get(row, kind if has_doppler else None),
            aoa_deg,
            apart[DOPPLER] if has_doppler else None,
            apart[DELAY] if delay_alias_s else None,
            decibels(self.power[row]),
            aoa_std_deg,
            std[DOPPLER] if has_doppler else None,
            std[DELAY] if delay_alias_s else None,
            apart[RATE] if has_rate else None,
            std[RATE] if has_rate else None,
        )
