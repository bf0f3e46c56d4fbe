"""The S-frame's codebook and the communication beam.

Weights have unit norm and a chain's output is ``w^H r``. ``wired`` marks the elements that a
chain reaches; the others get zero weight.
"""

from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from isac.testbed.dsp.base import Complex, Mask, Real
from isac.testbed.dsp.steering import Manifold

BeamKind: TypeAlias = Literal["bartlett", "null-space", "hybrid", "sinr", "mvdr"]

# No null may cost the LoS more than 13 dB: past that a small angle error nulls the LoS itself.
LEAST_GAIN = 0.05
_LEAST_NOISE = 1e-6
_PHASE_ONLY_NOISE = 1e-4


def dft_beams(manifold: Manifold, wired: Mask) -> Complex:
    """One chain's ``n`` orthonormal beams, ``(n, N)``. Beam ``b`` looks at ``d sin(θ)/λ = b/n``."""
    index = np.flatnonzero(wired)
    if len(index) == 0:
        raise ValueError("wired: a chain must reach at least one element")
    index = index[np.argsort(manifold.element_m[index], kind="stable")]
    steps = np.arange(len(index))
    beams = np.zeros((len(index), len(wired)), dtype=complex)
    beams[:, index] = np.exp(-2j * np.pi * np.outer(steps, steps) / len(index))
    # A measured array's phase errors would smear the beams; undoing them keeps them orthonormal.
    return np.asarray(beams * np.exp(1j * np.angle(manifold.vectors(0.0))) / np.sqrt(len(index)))


def codebook(manifold: Manifold, wired: Mask) -> Complex:
    """The S-frame's slots, ``(M, 2, N)``, for ``wired`` shaped ``(2, N)``.

    Fully connected chains share the DFT beams, two a slot; split chains each run through their
    own. A chain that runs out of beams starts again.
    """
    first, second = (dft_beams(manifold, chain) for chain in wired)
    if np.array_equal(wired[0], wired[1]):
        return np.resize(first, ((len(first) + 1) // 2, 2, wired.shape[1]))
    shape = (max(len(first), len(second)), wired.shape[1])
    return np.stack([np.resize(first, shape), np.resize(second, shape)], axis=1)


def communication_beam(
    kind: BeamKind,
    manifold: Manifold,
    aoa_deg: ArrayLike,
    power: ArrayLike,
    noise: float,
    *,
    wired: Mask | None = None,
    phase_only: bool = False,
    rho: float = 0.5,
    covariance: Complex | None = None,
) -> Complex:
    """The beam, ``(N,)``, that receives the LoS and serves as the sensing reference.

    Args:
        aoa_deg: ``(L,)``, the LoS first.
        power: ``(L,)``, linear and relative to the LoS.
        noise: power at one element, relative to the LoS.
        phase_only: give every wired element the same magnitude.
        rho: the hybrid beam's share of Bartlett energy; the rest is the null-space beam's.
        covariance: ``(N, N)``, measured at the elements, for ``mvdr``. Without it the paths'
            model stands in, and ``mvdr`` equals ``sinr``.
    """
    angles, powers = np.asarray(aoa_deg, dtype=float), np.asarray(power, dtype=float)
    _check_design(kind, angles, powers, noise, rho)
    reach = np.ones(len(manifold.element_m), dtype=bool) if wired is None else wired
    vectors = manifold.vectors(angles)[:, reach]
    los, others, powers = vectors[0], vectors[1:], powers[1:]

    if kind in ("sinr", "mvdr"):
        if kind == "mvdr" and covariance is not None:
            unwanted = covariance[np.ix_(reach, reach)]
        else:
            unwanted = _covariance(others, powers, noise)
        unwanted = _loaded(unwanted, los)
        beam = np.linalg.solve(unwanted, los)
    else:
        share = {"bartlett": 1.0, "null-space": 0.0, "hybrid": rho}[kind]
        # Both parts have a real, positive LoS response, so they add in phase.
        beam = np.sqrt(share) * _unit(los) + np.sqrt(1 - share) * _null_space(los, others, powers)
        leak = (others @ beam.conj()) / np.vdot(beam, los)
        departures = others - leak[:, None] * los
        unwanted = _covariance(departures, powers, _PHASE_ONLY_NOISE)

    weights = np.zeros(len(reach), dtype=complex)
    weights[reach] = _unit(_constant_modulus(beam, los, unwanted) if phase_only else beam)
    return weights


def _check_design(kind: str, aoa_deg: Real, power: Real, noise: float, rho: float) -> None:
    if kind not in get_args(BeamKind):
        raise ValueError(f"the beam must be one of {get_args(BeamKind)}, not {kind!r}")
    if aoa_deg.ndim != 1 or aoa_deg.size == 0 or power.shape != aoa_deg.shape:
        raise ValueError("give one angle and one power for each path, the LoS first")
    if not (np.isfinite([*aoa_deg, *power, noise]).all() and min(*power, noise) >= 0):
        raise ValueError("angles must be finite, and powers and noise finite and not negative")
    if not 0 <= rho <= 1:
        raise ValueError(f"rho must be from 0 to 1, not {rho}")


def _unit(vector: Complex) -> Complex:
    return np.asarray(vector / np.linalg.norm(vector))


def _gain(beam: Complex, los: Complex) -> float:
    """The beam's power gain on the LoS, as a share of the Bartlett beam's."""
    return float(abs(np.vdot(_unit(beam), _unit(los))) ** 2)


def _covariance(vectors: Complex, power: Real, noise: float) -> Complex:
    """``Σ p a a^H + σ² I``: powers add, since paths do not stay coherent over subcarriers."""
    return np.asarray((vectors.T * power) @ vectors.conj() + noise * np.eye(vectors.shape[1]))


def _null_space(los: Complex, others: Complex, power: Real) -> Complex:
    """The LoS projected off the other paths, strongest first, as far as its gain allows."""
    beam = los = _unit(los)
    nulled: list[int] = []
    for path in np.argsort(-power, kind="stable"):
        columns = others[[*nulled, path]].T
        left = los - columns @ np.linalg.lstsq(columns, los, rcond=1e-9)[0]
        if np.vdot(left, left).real >= LEAST_GAIN:
            beam, nulled = left, [*nulled, int(path)]
    return _unit(beam)


def _loaded(covariance: Complex, los: Complex) -> Complex:
    """Raise the diagonal until the beam ``R^-1 a`` keeps the least gain."""
    identity = np.eye(len(los))
    load = _LEAST_NOISE * (np.trace(covariance).real / len(los) or 1.0)
    while _gain(np.linalg.solve(covariance + load * identity, los), los) < LEAST_GAIN:
        load *= 2
    return np.asarray(covariance + load * identity)


def _constant_modulus(start: Complex, los: Complex, unwanted: Complex) -> Complex:
    """Minimise ``log(w^H R w / |w^H a|²)`` over the phases of ``w``, from those of ``start``."""
    from scipy.optimize import minimize

    def cost(phase: Real) -> tuple[float, Real]:
        beam = np.exp(1j * phase)
        pull, response = unwanted @ beam, np.vdot(beam, los)
        leak = np.vdot(beam, pull).real
        slope = 2 * np.imag(beam.conj() * (pull / leak - los / response))
        return float(np.log(leak / abs(response) ** 2)), slope

    # A symmetric array's beam sits on a saddle of this cost; a slight bend moves it off.
    bend = 0.1 * np.linspace(-1, 1, len(los)) ** 2
    fit = minimize(cost, np.angle(start) + bend, jac=True, method="L-BFGS-B")
    beam = np.exp(1j * fit.x)
    if _gain(beam, los) < LEAST_GAIN:
        return np.asarray(np.exp(1j * np.angle(los)))
    return np.asarray(beam * np.exp(1j * np.angle(np.vdot(beam, los))))
