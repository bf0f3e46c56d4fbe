"""The errors of an element that depend on its codes, or on the carrier."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from isac.drivers.interface.array import Complex
from isac.drivers.interface.settings import CarrierHz
from isac.drivers.support.userfile import Section

_PHASE_STATES = 1 << 12
"""Errors are drawn for this many phases, so each state of a shifter of up to 12 bits has one."""

_WEAKEST = 1e-6


class ElementErrors(Section):
    """The keys of a scene's ``[array]`` that describe real phase shifters and feed lines.

    Attributes:
        phase_state_error_deg: like ``phase_state_error_db``, the rms of an error that is drawn
            for each phase state of each element.
        board_seed: draws those errors. It is not the run's seed, so every run meets one board.
        gain_phase_deg_per_db: how far an element turns its signal for each decibel by which its
            gain is lowered.
        element_gain_slope_db_per_ghz: like ``element_delay_s``, how each element changes as the
            carrier leaves ``reference_hz``. Both are flat across one waveform's band.
    """

    phase_state_error_deg: float = Field(0.0, ge=0, le=45)
    phase_state_error_db: float = Field(0.0, ge=0, le=6)
    board_seed: int = Field(0, ge=0)
    gain_phase_deg_per_db: float = Field(0.0, ge=-10, le=10)
    element_gain_slope_db_per_ghz: tuple[Annotated[float, Field(ge=-50, le=50)], ...] | None = None
    element_delay_s: tuple[Annotated[float, Field(ge=-2e-9, le=2e-9)], ...] | None = None
    reference_hz: CarrierHz | None = None

    @model_validator(mode="after")
    def _slopes_have_a_reference(self) -> Self:
        if (self.element_gain_slope_db_per_ghz or self.element_delay_s) and not self.reference_hz:
            raise ValueError(
                "reference_hz: missing; give the carrier at which element_phase_deg and "
                "element_gain_db hold"
            )
        return self


class RealElements:
    """One board with those errors."""

    def __init__(self, errors: ElementErrors, elements: int) -> None:
        self._errors = errors
        self._states = None
        if errors.phase_state_error_deg or errors.phase_state_error_db:
            rng = np.random.default_rng(errors.board_seed)
            gain, phase = rng.standard_normal((2, 2, elements, _PHASE_STATES))
            self._states = 10 ** (gain * errors.phase_state_error_db / 20) * np.exp(
                1j * np.radians(phase * errors.phase_state_error_deg)
            )

    def applied(self, weights: Complex, carrier_hz: float) -> Complex:
        """What the board makes of the ``(..., 2, N)`` weights that its codes stand for."""
        errors, factors = self._errors, np.conj(weights)
        if self._states is not None:
            state = np.rint(np.angle(factors) / (2 * np.pi) * _PHASE_STATES).astype(int)
            chain, element = np.indices(weights.shape[-2:])
            factors = factors * self._states[chain, element, state]
        if errors.gain_phase_deg_per_db:
            lowered_db = -20 * np.log10(np.maximum(np.abs(weights), _WEAKEST))
            factors = factors * np.exp(1j * np.radians(errors.gain_phase_deg_per_db * lowered_db))
        if errors.reference_hz:
            offset_hz = carrier_hz - errors.reference_hz
            gain_db = np.array(errors.element_gain_slope_db_per_ghz or 0.0) * offset_hz / 1e9
            turns = np.array(errors.element_delay_s or 0.0) * offset_hz
            factors = factors * 10 ** (gain_db / 20) * np.exp(-2j * np.pi * turns)
        return np.asarray(np.conj(factors))
