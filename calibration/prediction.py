"""The patterns that a record predicts for its array, with the record in use and without it."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import make_interp_spline

from isac.calibration.record.calibration import Calibration, steering
from isac.calibration.record.fields import DB_PER_NEPER, phasor
from isac.calibration.sources.readings import Mask, Real
from isac.drivers.interface.array import ArraySpec, Codes, Complex
from isac.drivers.support.errors import InputError

ANGLES_DEG = np.arange(-90.0, 90.1, 0.25)
_NULLS_DEG = np.arange(-60.0, 61.0, 5.0)
_BEAM_OFFSET_DEG = 40.0


def null_beam(wanted: Complex, unwanted: Complex, usable: Mask) -> Complex:
    """Each chain's beam towards one steering vector, projected off another: ``(2, N)``."""
    wanted, unwanted = wanted * usable, unwanted * usable
    overlap = np.sum(unwanted.conj() * wanted, axis=1) / np.sum(np.abs(unwanted) ** 2, axis=1)
    return np.asarray(wanted - overlap[:, None] * unwanted)


def beside(aoa_deg: float) -> float:
    """Where the main lobe goes while the null is at ``aoa_deg``."""
    return aoa_deg - _BEAM_OFFSET_DEG if aoa_deg > 0 else aoa_deg + _BEAM_OFFSET_DEG


def encode_added(spec: ArraySpec, weights: Complex) -> tuple[Codes, Complex]:
    """The codes for ``(B, 2, N)`` beams that span both chains, and how to add the chains' outputs.

    A board plays each chain's part at full gain and at any phase. The ``(B, 2)`` factors undo that.
    """
    codes = spec.encode(weights)
    sent = spec.weights(codes)
    power = np.maximum(np.sum(np.abs(sent) ** 2, axis=-1), np.finfo(float).tiny)
    return codes, np.sum(sent * weights.conj(), axis=-1) / power


def departure(record: Calibration, aoa_deg: ArrayLike) -> Complex:
    """The turntable's correction of the steering vectors, or ones, ``(..., N)``."""
    if (table := record.turntable) is None:
        return np.ones((*np.shape(aoa_deg), len(record.array.element_m)), dtype=complex)
    rows = phasor(table.gain_db, table.phase_deg).astype(np.complex128)
    return np.asarray(make_interp_spline(table.aoa_deg, rows)(np.asarray(aoa_deg, dtype=float)))


def pattern_db(
    record: Calibration,
    spec: ArraySpec,
    beam_deg: float,
    null_deg: float | None,
    *,
    corrected: bool,
) -> Real:
    """The whole array's expected power at ``ANGLES_DEG``, against its peak.

    A split array's chains are added. The record's own uncertainty fills the nulls.
    """
    true = record.corrected(spec)
    believed = true if corrected else spec
    vectors = _vectors(record, [beam_deg, null_deg or 0.0], with_table=corrected)
    used = believed.usable & [[True], [spec.wiring == "split"]]
    elements = np.asarray(used.any(axis=0))[None]
    beam = vectors[0] if null_deg is None else null_beam(vectors[0], vectors[1], elements)
    codes, mix = encode_added(believed, (beam * used)[None])
    applied = true.weights(codes)[0].conj() * mix.T
    seen = _vectors(record, ANGLES_DEG, with_table=True)
    power = np.abs(seen @ applied.sum(axis=0)) ** 2
    power += np.abs(seen) ** 2 @ np.sum(np.abs(applied) ** 2 * _variance(record), axis=0)
    return np.asarray(10 * np.log10(np.maximum(power / (power.max() or 1.0), 1e-12)))


def null_depths_db(record: Calibration, spec: ArraySpec, *, corrected: bool) -> Real:
    """The depth of a null at each of several directions."""
    depths = []
    for null_deg in _NULLS_DEG.tolist():
        pattern = pattern_db(record, spec, beside(null_deg), null_deg, corrected=corrected)
        depths.append(-np.interp(null_deg, ANGLES_DEG, pattern))
    return np.array(depths)


def _vectors(record: Calibration, aoa_deg: ArrayLike, with_table: bool) -> Complex:
    if record.conditions.frequency_hz is None:
        raise InputError("the calibration has no carrier; refresh it on its bench")
    ideal = steering(record.array.element_m, record.conditions.frequency_hz, aoa_deg)
    return ideal * departure(record, aoa_deg) if with_table else ideal


def _variance(record: Calibration) -> Real:
    """The variance of each response, as a share of its power, ``(2, N)``."""
    variance = np.zeros((2, len(record.array.element_m)))
    for item in record.elements:
        gain, phase = (item.gain_std_db or 0) / DB_PER_NEPER, np.radians(item.phase_std_deg or 0)
        variance[item.chain, item.element - 1] = gain**2 + phase**2
    return variance
