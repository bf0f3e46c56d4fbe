"""What to measure: the ``[sensing]`` table of a bench file."""

from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from isac.drivers.support.usercode import name_of
from isac.drivers.support.userfile import Section
from isac.testbed.estimator.methods import DEFAULT_METHOD, MOST_PATHS, check_method, spec_of
from isac.testbed.scheduler.beams import BeamKind

MOST_SLOT_SYMBOLS = 4


def _named(code: object) -> object:
    """Only the name is kept. Compiling a plan imports it, and a recording's is never compiled."""
    return name_of(code) if callable(code) else code


class Plan(Section):
    """One cycle of sensing, or the program that a run repeats.

    Attributes:
        paths: their number, the LoS included. None lets the estimator find it.
        beam: the kind of communication beam.
        rho: the hybrid beam's share of Bartlett energy.
        scan: None means ``aimed``, or the paper's ``sweep`` for a method that needs it.
        schedule: a user's ``module:function`` that designs the beams, in place of those three.
        timing: ``auto`` takes ``slots`` if the bench can time them, and ``dwell`` if not.
        slot_symbols: the length of an S-frame's slot. None means the least that the board keeps.
        dwell_s: unless it is stated, a receiver with a slow link gets a shorter one.
        repeat: whether one program with fixed beams repeats, in place of the paper's cycle. None
            means that it does while people are followed.
        pass_s: about how long one pass through that program takes. None means what suits the bench.
        element_error_deg: like ``pointing_error_deg``, the lab's own figure for the errors that
            no calibration record measured. It replaces what a record would assume.
    """

    method: Annotated[str, AfterValidator(check_method)] = DEFAULT_METHOD
    paths: int | None = Field(None, ge=1, le=MOST_PATHS)
    beam: BeamKind = "sinr"
    rho: float = Field(0.5, ge=0, le=1)
    scan: Literal["aimed", "sweep"] | None = None
    schedule: Annotated[str | None, BeforeValidator(_named)] = None
    timing: Literal["auto", "slots", "dwell"] = "auto"
    slot_symbols: int | None = Field(None, ge=1, le=MOST_SLOT_SYMBOLS)
    s_frames: int = Field(50, ge=1, le=5000)
    c_frames: int = Field(160, ge=8, le=20_000)
    c_symbols: int = Field(32, ge=1, le=1024)
    frame_interval_s: float = Field(327.68e-6, gt=0, le=1)
    dwell_s: float = Field(0.032, gt=0, le=2)
    repeat: bool | None = None
    pass_s: float | None = Field(None, ge=0.01, le=1)
    element_error_deg: float | None = Field(None, ge=0, le=45)
    pointing_error_deg: float | None = Field(None, ge=0, le=45)

    @property
    def aimed(self) -> bool:
        return self.scan == "aimed" if self.scan else not spec_of(self.method).needs_sweep
