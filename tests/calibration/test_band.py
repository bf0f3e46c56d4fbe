from dataclasses import replace

import numpy as np
import pytest

from experiments.benchmarks.calibration.boards import Board, rms, split_bench
from isac.calibration import Calibration, CalibrationError, Sweep, Target, calibrate, refresh
from isac.calibration.measure.hopping import hop_carriers
from isac.calibration.solve.band import fit_band
from isac.drivers import InputError
from isac.drivers.emulator import Scene
from isac.drivers.external import ExternalTransmitter
from isac.testbed.analysis.corrections import Corrections
from isac.testbed.sensing import calibrating

SETUP = split_bench()
SMALL = split_bench(array={"elements": 4})
DATA = SETUP.waveform.samples("data")
BAND, NARROW = (10.0e9, 10.5e9), (10.1e9, 10.4e9)
BOARD = Board.sloping(8, seed=0)
ROOM, SOURCE_DEG = BOARD.room(seed=0)
TARGET = Target(SOURCE_DEG, (DATA,), distance_m=2)
WALL = {"aoa_deg": -40, "delay_s": 7e-9, "power_db": -14}


def phase_error_deg(board, record):
    return rms(board.residuals(record))[1]


@pytest.fixture(scope="module")
def hopped():
    with SETUP.open(ROOM) as bench:
        sent, tune = [], bench.transmitter.tune
        bench.transmitter.tune = lambda carrier_hz: (sent.append(carrier_hz), tune(carrier_hz))
        return calibrate(bench, TARGET, band_hz=BAND), sent


@pytest.fixture(scope="module")
def single():
    with SETUP.open(ROOM) as bench:
        return calibrate(bench, TARGET)


def test_one_carrier_is_degrees_off_in_a_room_and_says_so(single):
    assert phase_error_deg(BOARD, single) > 2
    assert "--band-hz" in single.notes[0]
    assert "false paths" in single.check({}, 10.25e9, 30.72e6, when=single.measured_at)[0]


def test_one_carriers_error_bars_cover_most_errors_over_several_rooms():
    """One room's errors come from the same few echoes, so its own share says little."""
    scores = []
    for seed in range(5):
        room, source_deg = BOARD.room(seed)
        record = calibrating.calibrate(SETUP, source_deg, source_m=2, scene=room, seed=seed)
        scores.append(BOARD.scores(record)[0])
    assert np.mean(np.abs(scores) < 2) > 0.7


def test_hopping_removes_the_room_on_every_carrier_of_the_band(hopped):
    record = Calibration.from_json(hopped[0].to_json(), "saved")
    for carrier_hz in (10.0e9, 10.25e9, 10.47e9):
        board, there = BOARD.at(carrier_hz), record.at(carrier_hz)
        assert phase_error_deg(board, there) < 1.2
        assert abs(board.scores(there)[0]).max() < 3
        assert record.check({}, carrier_hz, 30.72e6, when=record.measured_at) == ()
    assert phase_error_deg(BOARD.at(10.0e9), record) > 1.5
    assert record.chain_delay_s == pytest.approx(BOARD.errors.chain_delay_s, abs=0.2e-9)
    with pytest.raises(InputError, match=r"10 to 10\.5 GHz, not 10\.6 GHz"):
        record.check({}, 10.6e9, 30.72e6, when=record.measured_at)


def test_a_refresh_on_a_tone_elsewhere_in_the_band_holds_on_the_carrier(hopped):
    tone = {"kind": "tone", "frequency_hz": 10.45e9}
    with SETUP.open(BOARD.scene(SOURCE_DEG, 25, source=tone)) as bench:
        fresh = refresh(bench, hopped[0], Target(SOURCE_DEG, tone_hz=10.45e9))
    for carrier_hz in (10.25e9, 10.45e9):
        assert phase_error_deg(BOARD.at(carrier_hz), fresh.at(carrier_hz)) < 1.2


def test_the_signal_stays_inside_the_band_and_comes_back(hopped):
    _, sent = hopped
    half_hz = 30.72e6 * 53 / 64 / 2
    assert 10.0e9 + half_hz < min(sent) < 10.02e9
    assert 10.48e9 < max(sent) < 10.5e9 - half_hz
    assert sent[-1] == 10.25e9


def test_sensing_gets_the_record_at_its_own_carrier_with_its_errors(hopped, single):
    stated = {"element_error_deg": 0, "pointing_error_deg": 0}
    bench = split_bench(radio={"carrier_hz": 10.05e9}, sensing=stated)
    found = Corrections.of(bench.describe(), bench.sensing, hopped[0])
    assert np.array(found.array.response) == pytest.approx(hopped[0].at(10.05e9).response)
    in_room = Corrections.of(SETUP.describe(), bench.sensing, single)
    assert 0.5 < found.element_error_deg < 2 < 3 < in_room.element_error_deg
    assert in_room.pointing_error_deg > 2 * found.pointing_error_deg


def test_a_refresh_in_the_room_hops_too(hopped):
    board = Board(BOARD.errors.model_copy(update={"chain_phase_deg": 70.0}))
    with SETUP.open(ROOM.model_copy(update={"array": board.errors})) as bench:
        fresh = refresh(bench, hopped[0], TARGET, band_hz=BAND)
    assert phase_error_deg(board.at(10.5e9), fresh.at(10.5e9)) < 1.2


def test_only_listed_paths_in_process_may_go_without_the_sources_distance():
    room = Scene(snr_db=25, room={"source_at_m": [0, 1], "furniture": 0})
    with SMALL.open(room) as bench, pytest.raises(InputError, match=r"--source-m.*inf"):
        calibrate(bench, Target(0, (DATA,)))
    for measure in (calibrating.calibrate, calibrating.measure_pattern):
        with pytest.raises(InputError, match="distance is missing"):
            measure(SMALL, 0, scene=room)
    plane = calibrating.calibrate(SMALL, 0, source_m=np.inf, scene=Scene(path=[{"aoa_deg": 0}]))
    assert plane.source_m is None
    assert abs(np.angle(plane.response[plane.array.wired], deg=True)).max() < 1


def test_a_turntable_hops_at_every_stop():
    board = Board.random(4, seed=3)
    with SMALL.open(board.scene(0, 20, WALL)) as bench:
        record = calibrate(bench, Target(0, (DATA,)), sweep=Sweep(45, 15), band_hz=NARROW)
    assert abs(np.array(record.turntable.phase_deg)).max() < 1


def echoes(rng, close_cells):
    """Eight elements half a wavelength apart, 40 hops, a wall and one close echo."""
    place, element = np.linspace(-0.5, 0.5, 40)[:, None], np.arange(8)
    seen = 1 + 0.002 * (rng.normal(size=(40, 8)) + 1j * rng.normal(size=(40, 8)))
    for size, delay, sine in ((0.2, 9.3, 0.7), (0.15, close_cells, -0.4)):
        seen += size * np.exp(2j * np.pi * (rng.random() - place * delay - element * sine / 2))
    vectors = np.exp(-1j * np.pi * np.outer(np.linspace(-1, 1, 128), element))
    return place[:, 0], seen, 1.0 * (element < 4), vectors


@pytest.mark.parametrize(("close_cells", "within_deg"), [(1.0, 0.2), (0.25, 1.0), (0.08, 7)])
def test_an_echo_inside_one_cell_is_removed_or_shows_in_the_variance(close_cells, within_deg):
    for seed in range(2):
        place, seen, *rest = echoes(np.random.default_rng(seed), close_cells)
        fit = fit_band(place, seen, *rest)
        assert np.degrees(fit.centre.imag.std()) < within_deg
        assert np.mean(abs(fit.centre) ** 2) < 9 * (fit.noise_variance + fit.echo_variance)


def test_hops_too_few_for_a_narrow_signal_are_uneven_so_that_no_echo_aliases():
    carriers_hz = hop_carriers(BAND, 2.5e6)
    delay_s = np.arange(4e-9, 300e-9, 0.2e-9)
    assert abs(np.exp(2j * np.pi * np.outer(delay_s, carriers_hz)).mean(axis=1)).max() < 0.5


class Fixed:
    """A device that has everything but ``tune``."""

    def __init__(self, device):
        for name in ("info", "spec", "controlled", "load", "arm", "confirm"):
            setattr(self, name, getattr(device, name, None))


@pytest.mark.parametrize(
    ("change", "band_hz", "words"),
    [
        (lambda b: {"array": Fixed(b.array)}, BAND, "no LO that can be tuned"),
        (lambda b: {"transmitter": Fixed(b.transmitter)}, BAND, "transmitter cannot be tuned"),
        (lambda b: {"transmitter": ExternalTransmitter(b.array.info)}, BAND, "an outside one"),
        (lambda b: {}, (10.3e9, 10.5e9), "does not hold the bench's carrier"),
        (lambda b: {}, (10.5e9, 10.0e9), "low edge and then"),
        (lambda b: {}, (10.24e9, 10.26e9), "61 to 2562 MHz wide"),
        (lambda b: {}, (1e9, 20e9), "61 to 2562 MHz wide"),
    ],
)
def test_a_bench_that_cannot_hop_is_refused_before_it_transmits(change, band_hz, words):
    stages = []
    with SETUP.open(BOARD.scene(10)) as bench, pytest.raises(InputError, match=words):
        calibrate(replace(bench, **change(bench)), TARGET, band_hz=band_hz, progress=stages.append)
    assert stages == []


def test_chains_whose_phase_jumps_at_a_hop_are_refused():
    rng, sign = np.random.default_rng(0), [1]
    with SMALL.open(Board.random(4, seed=3).scene(0)) as bench:
        tune, capture = bench.array.tune, bench.receiver.capture

        def jumping(burst):
            heard = capture(burst)
            heard.samples[:, 1] *= sign[-1]
            return heard

        bench.array.tune = lambda hz: (tune(hz), sign.append(int(rng.choice([-1, 1]))))
        bench.receiver.capture = jumping
        with pytest.raises(CalibrationError, match="phase between the chains"):
            calibrate(bench, Target(0, (DATA,)), band_hz=NARROW)
