"""What the tracker returns. Whatever cannot be known is None."""

from dataclasses import dataclass, field
from datetime import datetime


@dataclass(frozen=True)
class Track:
    """One person. The array's middle is the origin, and ``y`` runs along broadside.

    Attributes:
        position_std_m: the root of the sum of the two variances.
        delay_s: like ``doppler_hz`` and ``power_db``, relative to the line of sight (LoS).
        covariance_m2: of the position, as ``(xx, xy, yy)``.
        aoa_rate_deg_s: how fast the angle changes.
        coasting: nothing was detected in this update, so the figures are predictions.
        breathing_hz: known once the person has stood still for a few breaths.
        spectrum_db: the micro-Doppler spectrum over the noise floor, in even steps from minus to
            plus the update's ``doppler_span_hz``. Empty on a bench that gives none.
    """

    id: int
    x_m: float | None = None
    y_m: float | None = None
    vx_m_s: float | None = None
    vy_m_s: float | None = None
    position_std_m: float | None = None
    aoa_deg: float | None = None
    doppler_hz: float | None = None
    delay_s: float | None = None
    covariance_m2: tuple[float, float, float] | None = None
    aoa_std_deg: float | None = None
    aoa_rate_deg_s: float | None = None
    power_db: float | None = None
    coasting: bool = False
    breathing_hz: float | None = None
    spectrum_db: tuple[float, ...] = field(default=(), repr=False)


@dataclass(frozen=True)
class LinkPlan:
    """Where one link's array and source stand on the plan, as ``(x, y)``."""

    array_at_m: tuple[float, float]
    facing_deg: float
    source_at_m: tuple[float, float] | None


@dataclass(frozen=True)
class Update:
    """Everyone who is followed at one time.

    Attributes:
        time_s: of the last frame that was used, on the input's clock.
        elapsed_s: the time that this update took.
        source_at_m: the source's position, ``(x, y)``.
        area_m: the walls that the user gave: left, right, near and far.
        shadowed: someone or something stands in the LoS.
        utc: the same instant as ``time_s``, where the input says it.
    """

    time_s: float
    elapsed_s: float = 0.0
    warnings: tuple[str, ...] = ()
    tracks: tuple[Track, ...] = ()
    los_aoa_deg: float | None = None
    source_at_m: tuple[float, float] | None = None
    area_m: tuple[float, float, float, float] | None = None
    shadowed: bool = False
    doppler_span_hz: float | None = None
    links: tuple[LinkPlan, ...] = ()
    ignore_m: tuple[tuple[float, float, float, float], ...] = ()
    utc: datetime | None = None

    def __repr__(self) -> str:
        people = ", ".join(
            f"{track.id}: "
            + ("no position" if track.x_m is None else f"({track.x_m:.2f}, {track.y_m:.2f}) m")
            for track in self.tracks
        )
        warnings = f"; warnings: {len(self.warnings)}" if self.warnings else ""
        return f"<Update at {self.time_s:.2f} s: {people or 'nobody'}{warnings}>"
