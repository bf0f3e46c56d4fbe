import numpy as np
import pytest

from experiments.simulation import System, steering
from isac.testbed.dsp.steering import Manifold
from isac.testbed.estimator import SteeringTable
from isac.testbed.scheduler.beams import LEAST_GAIN, codebook, communication_beam, dft_beams
from isac.testbed.scheduler.scan import aimed_scan, sweep_scan

FULL, SPLIT = System(), System(split=True)
KINDS = ["bartlett", "null-space", "hybrid", "sinr", "mvdr"]
AOA_DEG = np.array([30.0, 25.0, -10.0, -25.0, 60.0])
POWER = np.array([1, 0.4, 0.2, 0.1, 0.05])


def gains(beam, aoa_deg=AOA_DEG):
    return abs(steering(aoa_deg, 16) @ beam.conj()) ** 2


def design(kind, noise=0.1, **options):
    return communication_beam(kind, FULL.manifold, AOA_DEG, POWER, noise, **options)


@pytest.mark.parametrize(("elements", "split"), [(16, False), (7, False), (8, True), (9, True)])
def test_the_codebook_is_orthonormal_and_covers_every_direction(elements, split):
    system = System(elements=elements, split=split)
    slots = codebook(system.manifold, system.wired)
    assert slots.shape == ((elements + 1) // 2, 2, elements)
    assert not (slots * ~system.wired).any()
    beams = np.unique(slots.reshape(-1, elements), axis=0)
    np.testing.assert_allclose(beams @ beams.conj().T, np.eye(elements), atol=1e-12)


def test_beam_b_looks_at_arcsin_2u():
    aoa_deg = np.degrees(np.arcsin(2 * np.fft.fftfreq(16)))
    beams = codebook(FULL.manifold, FULL.wired).reshape(16, 16)
    np.testing.assert_allclose(beams, steering(aoa_deg, 16) / 4, atol=1e-12)


def test_beams_undo_a_measured_arrays_phase_errors():
    errors = np.exp(1j * np.random.default_rng(0).uniform(-3, 3, 16))
    grid_deg = np.linspace(-80, 80, 33)
    table = SteeringTable(grid_deg, steering(grid_deg, 16) * errors)
    beams = dft_beams(Manifold(FULL.element_m, FULL.carrier_hz, table), FULL.wired[0])
    assert abs(np.vdot(beams[4], steering(30, 16) * errors)) == pytest.approx(4)


def test_bartlett_has_full_gain_and_hybrid_runs_between_it_and_exact_nulls():
    assert gains(design("bartlett"))[0] == pytest.approx(16)
    assert gains(design("null-space"))[1:].max() < 1e-20
    los_gain = [gains(design("hybrid", rho=rho))[0] for rho in (0, 0.25, 0.5, 1)]
    assert los_gain[0] == pytest.approx(gains(design("null-space"))[0])
    assert (np.diff(los_gain) > 0).all()
    assert los_gain[-1] == pytest.approx(16)


def test_the_sinr_beam_reaches_the_closed_form_optimum():
    vectors = steering(AOA_DEG, 16)
    unwanted = sum(p * np.outer(a, a.conj()) for p, a in zip(POWER[1:], vectors[1:], strict=True))
    best = np.vdot(vectors[0], np.linalg.solve(unwanted + 0.1 * np.eye(16), vectors[0])).real
    gain = gains(design("sinr"))
    assert gain[0] / (gain[1:] @ POWER[1:] + 0.1) == pytest.approx(best)


def test_mvdr_nulls_what_only_the_measured_covariance_knows():
    jammer = steering(41.0, 16)
    beam = design("mvdr", covariance=100 * np.outer(jammer, jammer.conj()) + np.eye(16))
    assert gains(beam, 41.0) < 1e-4 * gains(design("mvdr"), 41.0)


@pytest.mark.parametrize("kind", ["null-space", "sinr"])
def test_phase_only_beams_still_null(kind):
    beam = design(kind, noise=0.01, phase_only=True)
    np.testing.assert_allclose(abs(beam), 0.25)
    assert gains(beam)[0] > 8
    assert gains(beam)[1:].max() < 1e-3


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("phase_only", [False, True])
@pytest.mark.parametrize("others", [[], [10.0], [10.05, -40], np.linspace(-80, 80, 30)])
def test_the_los_survives_close_paths_and_too_many(kind, phase_only, others):
    aoa_deg, wired = np.r_[10.0, others], SPLIT.wired[1]
    beam = communication_beam(
        kind, SPLIT.manifold, aoa_deg, np.ones(len(aoa_deg)), 0, wired=wired, phase_only=phase_only
    )
    assert np.linalg.norm(beam) == pytest.approx(1)
    assert not beam[~wired].any()
    assert gains(beam, 10.0) >= 8 * LEAST_GAIN


def test_the_strongest_paths_get_the_few_nulls():
    aoa_deg, wired = [0, -60, 25, 45, -35, 70], np.arange(16) < 3
    power = [1, 0.01, 0.01, 0.5, 0.4, 0.01]
    beam = communication_beam("null-space", FULL.manifold, aoa_deg, power, 0.1, wired=wired)
    assert gains(beam, [45, -35]).max() < 1e-20


@pytest.mark.parametrize(
    ("kind", "options"), [("best", {}), ("hybrid", {"rho": 2}), ("sinr", {"noise": np.nan})]
)
def test_a_bad_design_is_refused(kind, options):
    with pytest.raises(ValueError, match="must be"):
        design(kind, **options)


def test_the_sweep_repeats_the_codebook():
    beams = codebook(SPLIT.manifold, SPLIT.wired)[:, 1]
    scan = sweep_scan(SPLIT.manifold, SPLIT.wired[1], 20)
    np.testing.assert_array_equal(scan, beams[np.arange(20) % 8])


def test_the_aimed_scan_shares_its_frames_among_few_beams():
    scan = aimed_scan(FULL.manifold, FULL.wired[1], AOA_DEG, 160, np.random.default_rng(0))
    on_target = abs(scan.conj() @ steering(AOA_DEG[1:], 16).T) > 4 - 1e-9
    assert on_target.sum(axis=0).tolist() == [30] * 4
    assert len(np.unique(scan, axis=0)) == 16 + 4
    assert np.ptp(np.diff(np.flatnonzero(on_target[:, 0]))) > 3


def test_with_the_los_alone_the_aimed_scan_is_a_shuffled_sweep():
    scan = aimed_scan(SPLIT.manifold, SPLIT.wired[1], [12.0], 40, np.random.default_rng(0))
    assert np.unique(scan, axis=0, return_counts=True)[1].tolist() == [5] * 8
