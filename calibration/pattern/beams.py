"""The beams whose patterns can be measured, and how a user writes one."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from isac.calibration.record.calibration import steering
from isac.drivers.interface.array import ArraySpec, Complex
from isac.drivers.support.errors import InputError

_FORM = "write it as ANGLE[,null=ANGLE]...[,sidelobes=DB][,chain=0|1], as in -20,null=15.5"


@dataclass(frozen=True)
class Beam:
    """A beam to measure.

    Attributes:
        aoa_deg: where it is steered.
        nulls_deg: directions that are projected out of it.
        sidelobes_db: how far under the peak a Dolph-Chebyshev taper puts them; None is uniform.
        chain: one chain alone. None is the whole array: a split array's two chains are added.
    """

    aoa_deg: float
    nulls_deg: tuple[float, ...] = ()
    sidelobes_db: float | None = None
    chain: int | None = None

    def __post_init__(self) -> None:
        if not all(abs(angle) < 90 for angle in (self.aoa_deg, *self.nulls_deg)):
            raise InputError(f"beam {self}: give angles from broadside, between -90 and 90")
        if self.sidelobes_db is not None and not 10 <= self.sidelobes_db <= 80:
            raise InputError(f"beam {self}: give sidelobes that are 10 to 80 dB down")
        if self.chain not in (None, 0, 1):
            raise InputError(f"beam {self}: the chains are 0 and 1")

    @classmethod
    def parse(cls, text: str) -> Self:
        angle, *options = text.lower().replace(" ", "").split(",")
        given: dict[str, list[float]] = {"null": [], "sidelobes": [], "chain": []}
        try:
            for key, value in (option.split("=") for option in options):
                given[key].append(float(value))
            sidelobes_db = abs(given["sidelobes"][-1]) if given["sidelobes"] else None
            chain = (0, 1).index(given["chain"][-1]) if given["chain"] else None
            aoa_deg = float(angle)
        except (KeyError, ValueError):
            raise InputError(f"the beam {text!r} cannot be read; {_FORM}") from None
        return cls(aoa_deg, tuple(given["null"]), sidelobes_db, chain)

    def __str__(self) -> str:
        parts = [f"steered to {self.aoa_deg:zg}°", *(f"null at {a:zg}°" for a in self.nulls_deg)]
        parts += [] if self.sidelobes_db is None else [f"sidelobes {self.sidelobes_db:g} dB down"]
        return ", ".join(parts + ([] if self.chain is None else [f"chain {self.chain}"]))

    def weights(self, spec: ArraySpec, frequency_hz: float) -> Complex:
        """The ideal weights of both chains, ``(2, N)``. Their outputs are to be added."""
        whole = [0, 1] if spec.wiring == "split" else [0]
        chains = np.isin([0, 1], whole if self.chain is None else self.chain)[:, None]
        aperture, used = (spec.wired & chains).any(axis=0), spec.usable & chains
        if spec.phase_only and (self.nulls_deg or self.sidelobes_db):
            raise InputError(f"beam {self}: a phase-only array can make neither nulls nor tapers")
        if len(self.nulls_deg) >= used.sum():
            raise InputError(f"beam {self}: {used.sum()} elements cannot make so many nulls")

        wanted, *nulls = used.any(axis=0) * steering(
            spec.element_m, frequency_hz, [self.aoa_deg, *self.nulls_deg]
        )
        wanted[aperture] *= self._taper(int(aperture.sum()))
        if nulls:
            size, basis = np.linalg.norm(wanted), np.transpose(nulls)
            wanted = wanted - basis @ np.linalg.lstsq(basis, wanted)[0]
            if np.linalg.norm(wanted) < 1e-3 * size:
                raise InputError(f"beam {self}: a null lies on the beam itself; move one of them")
        return np.asarray(wanted * used)

    def _taper(self, count: int) -> Complex:
        if self.sidelobes_db is None:
            return np.ones(count, dtype=complex)
        from scipy.signal.windows import chebwin

        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it advises against this window for spectra
            return np.asarray(chebwin(count, self.sidelobes_db), dtype=complex)
