"""What an estimator returns. Whatever cannot be known is None."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

Kind: TypeAlias = Literal["los", "static", "moving"]

_UNITS, _MOST_SHOWN = ("°", " Hz", " ns", " dB"), 4


@dataclass(frozen=True)
class PathEstimate:
    """One path. Doppler, delay and power are relative to the line of sight (LoS).

    A mover whose Doppler changes measurably has a rate. Its Doppler is then that of the middle of
    the frames.
    """

    kind: Kind | None
    aoa_deg: float | None = None
    doppler_hz: float | None = None
    delay_s: float | None = None
    power_db: float | None = None
    aoa_std_deg: float | None = None
    doppler_std_hz: float | None = None
    delay_std_s: float | None = None
    doppler_rate_hz_s: float | None = None
    doppler_rate_std_hz_s: float | None = None

    def __repr__(self) -> str:
        delay_ns = self.delay_s and 1e9 * self.delay_s
        known = zip((self.aoa_deg, self.doppler_hz, delay_ns, self.power_db), _UNITS, strict=True)
        figures = ", ".join(f"{value:z.1f}{unit}" for value, unit in known if value is not None)
        return f"<{self.kind or 'path'}: {figures}>"


@dataclass(frozen=True)
class Estimate:
    """The paths, LoS first and then by falling power, and how far to trust them.

    Attributes:
        snr_db: the LoS's SNR at one element on one subcarrier.
        misfit: residual power over noise power; near 1 when the paths explain the frames.
        doppler_alias_hz: Dopplers that differ by this much look the same.
        delay_alias_s: delays that differ by this much look the same.
    """

    paths: tuple[PathEstimate, ...] = ()
    warnings: tuple[str, ...] = ()
    snr_db: float | None = None
    misfit: float | None = None
    doppler_alias_hz: float | None = None
    delay_alias_s: float | None = None

    def __repr__(self) -> str:
        shown = [*map(repr, self.paths[:_MOST_SHOWN]), *["..."] * (len(self.paths) > _MOST_SHOWN)]
        warned = f"; {len(self.warnings)} warnings" if self.warnings else ""
        return f"<Estimate of {len(self.paths)} paths: {', '.join(shown) or 'none'}{warned}>"
