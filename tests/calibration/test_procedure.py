from dataclasses import replace

import numpy as np
import pytest

from experiments.benchmarks.calibration.__main__ import against_null_search
from experiments.benchmarks.calibration.boards import Board, paper_bench, rms, split_bench
from isac.calibration import CalibrationError, Target, calibrate, refresh
from isac.calibration.acceptance import GOOD_STD_DEG
from isac.calibration.record.health import judge
from isac.drivers import OFF, Codes, InputError
from isac.drivers.emulator import Scene
from isac.drivers.emulator.physics.scene import ArrayErrors
from isac.drivers.external import ExternalTransmitter

SPLIT = split_bench()
DATA = SPLIT.waveform.samples("data")
BOARD = Board.random(8, seed=1)
TONE = {"kind": "tone", "frequency_hz": 10.29e9, "drift_hz_s": 2e7}


def measure(scene, setup=SPLIT, seed=0, alter=lambda bench: bench, **target):
    with setup.open(scene, seed) as bench:
        stated = {"aoa_deg": 10, "waveforms": (setup.waveform.samples("data"),)}
        stated["tone"] = scene.source.kind == "tone"
        return calibrate(alter(bench), Target(**stated | target))


def worst_deg(board, record):
    return abs(board.residuals(record)[:, 1]).max()


class Miswired:
    """An array that applies other codes than it is given."""

    def __init__(self, array, change):
        self._array, self._change = array, change

    def load(self, table):
        self._array.load(self._change(table))

    def __getattr__(self, name):
        return getattr(self._array, name)


def miswired(change):
    return lambda bench: replace(bench, array=Miswired(bench.array, change))


def watch_tuning(bench):
    tuned, tune = [], bench.receiver.tune
    bench.array.tune = lambda carrier_hz: (tuned.append(carrier_hz), tune(carrier_hz))
    return tuned


@pytest.fixture(scope="module")
def record():
    return measure(BOARD.scene(10))


@pytest.mark.parametrize(("setup", "boards"), [(SPLIT, 6), (paper_bench(elements=6), 3)])
def test_random_boards_are_found_as_well_as_the_record_says(setup, boards):
    residuals, scores = [], []
    for seed in range(boards):
        board = Board.random(setup.describe().array.elements, seed)
        record = measure(board.scene(10), setup, seed)
        residuals.append(board.residuals(record))
        of_elements, of_chain = board.scores(record)
        scores.append(of_elements)
        assert abs(of_chain).max() < 4
        assert record.quality.snr_db == pytest.approx(10, abs=0.5)
        assert min(null.after_db for null in record.nulls) > 25
        assert record.notes == ()
    assert (rms(np.vstack(residuals)) < [0.03, 0.2]).all()
    assert rms(np.vstack(scores)) == pytest.approx([1, 1], abs=0.3)


def test_it_beats_the_null_search_threefold_on_as_many_samples():
    ours, theirs = against_null_search(SPLIT, BOARD, snr_db=20, seed=0)
    assert 3 * rms(ours) < rms(theirs) < 5


def test_halves_and_neighbours_that_cancel_do_no_harm():
    phase_deg = (0, 180, 0, 180, 180, 0, 180, 0)
    board = Board(ArrayErrors(element_phase_deg=phase_deg, element_gain_db=(0,) * 8))
    assert worst_deg(board, measure(board.scene(0), aoa_deg=0)) < 0.3


def test_echoes_are_removed_even_if_they_move():
    echoes = [path.model_dump() for path in Scene.default().path[1:]]
    record = measure(BOARD.scene(10, 10, *echoes))
    assert worst_deg(BOARD, record) < 0.3
    assert record.quality.echo_db == pytest.approx(10 * np.log10(0.158 + 0.2 + 0.063), abs=1.5)


def test_an_echo_too_close_to_remove_widens_the_uncertainties_and_is_noted():
    record = measure(BOARD.scene(10, 20, {"aoa_deg": -30, "delay_s": 5e-9, "power_db": -12}))
    assert worst_deg(BOARD, record) > 3
    assert 0.3 < rms(BOARD.scores(record)[0][:, 1]) < 1.5
    assert "--band-hz" in record.notes[0]


def test_a_drifting_tone_is_found_off_the_carrier_and_the_bench_is_tuned_back():
    with SPLIT.open(BOARD.scene(10, source=TONE)) as bench:
        tuned = watch_tuning(bench)
        record = calibrate(bench, Target(10, tone=True))
    assert tuned[-1] == 10.25e9
    assert record.method == "tone"
    assert record.conditions.source_hz == pytest.approx(10.29e9, abs=1e6)
    assert worst_deg(BOARD, record) < 1
    assert judge(record).headline == "The tone was not on the bench's carrier"
    assert record.check(bench.info, 10.29e9, 30.72e6, when=record.measured_at) == ()
    with pytest.raises(InputError, match=r"on a tone, so set radio.carrier_hz = 10.29\d*e9"):
        record.check(bench.info, 10.25e9, 30.72e6, when=record.measured_at)


@pytest.mark.parametrize("waveforms", [(DATA,), ()])
def test_somebody_elses_tone_is_not_taken_for_a_silent_transmitter(waveforms):
    with (
        SPLIT.open(BOARD.scene(-40, source=TONE)) as bench,
        pytest.raises(CalibrationError, match=r"too little signal: .*--source tone"),
    ):
        calibrate(bench, Target(10, waveforms))


@pytest.mark.parametrize("source", [{"kind": "tone"}, {}], ids=["tone", "ofdm"])
@pytest.mark.parametrize("delay_s", [5e-9, -45e-9])
def test_the_chains_delay_is_measured_and_kept_out_of_their_phase(source, delay_s):
    board = Board.random(8, seed=2, chain_delay_s=delay_s)
    record = measure(board.scene(10, source=source, clock={"carrier_ppm": 40}))
    assert record.chain.delay_s == pytest.approx(delay_s, abs=0.25e-9)
    assert worst_deg(board, record) < 4 * GOOD_STD_DEG


def test_a_receiver_whose_phase_jumps_on_retuning_gets_no_delay_from_a_tone():
    with SPLIT.open(BOARD.scene(10, source={"kind": "tone"})) as bench:
        capture, tunings = bench.receiver.capture, watch_tuning(bench)

        def flipping(burst):
            heard = capture(burst)
            heard.samples[:, 1] *= -1 if len(tunings) % 3 == 1 else 1
            return heard

        bench.receiver.capture = flipping
        record = calibrate(bench, Target(10, tone=True))
    assert record.chain.delay_s is None
    (warning,) = record.check(bench.info, 10.25e9, 30.72e6, when=record.measured_at)
    assert "lacks the delay" in warning


@pytest.mark.parametrize("playing", ["data", "pilot"])
def test_an_outside_source_may_play_either_signal(playing):
    pilot = SPLIT.waveform.samples("pilot")[:64]

    def outside(bench):
        bench.transmitter.start(SPLIT.waveform.samples(playing))
        return replace(bench, transmitter=ExternalTransmitter(bench.transmitter.info))

    record = measure(BOARD.scene(10), alter=outside, waveforms=(DATA, pilot))
    assert record.method == "ofdm"
    assert rms(BOARD.residuals(record))[1] < 0.25


def test_a_near_source_leaves_no_curvature_in_the_record():
    along_m = 0.014 * (np.arange(8) - 3.5)
    late_deg = 360 * along_m**2 / (2 * 0.8) / (299_792_458 / 10.25e9)
    scene = Board(ArrayErrors(element_phase_deg=tuple(-late_deg))).scene(0, 20)
    response = measure(scene, aoa_deg=0, distance_m=0.8).response.sum(axis=0)
    assert np.ptp(late_deg) > 15
    assert np.ptp(np.angle(response, deg=True)) < 0.2


def test_a_dead_element_is_named_and_left_out():
    board = Board.random(8, seed=2, dead_elements=[3, 6])
    record = measure(board.scene(10))
    assert record.dead_elements == (3, 6)
    assert record.notes[0] == "element 3 is dead, and is left out"
    assert worst_deg(board, record) < 0.3
    spec = record.corrected(SPLIT.describe().array)
    assert (spec.encode([spec.wired]).gain[0, :, [2, 5]] == OFF).all()


def test_a_phase_only_array_with_two_bits_and_a_tiny_table():
    setup = split_bench(array={"gain_steps": 1, "phase_bits": 2, "table_size": 3})
    record = measure(BOARD.scene(10), setup)
    assert worst_deg(BOARD, record) < 0.4
    assert record.gain_law is None


def test_the_gain_law_is_measured():
    def steeper(table):
        gain = np.where(table.gain == OFF, OFF, 63 - (63 - table.gain) * 3 // 4)
        return Codes(table.phase, gain)

    law = measure(BOARD.scene(10, 20), alter=miswired(steeper)).gain_law
    assert law.gain_db == pytest.approx(-0.5 * 0.75 * (63 - np.arange(64)), abs=0.4)
    for point in law.measured:
        assert point.gain_db == pytest.approx(-0.5 * ((63 - point.code) * 3 // 4), abs=0.05)


def stuck(table):
    phase = table.phase.copy()
    phase[..., [1, 6]] = 0
    return Codes(phase, table.gain)


def moving(rate_deg_s):
    return Scene(
        snr_db=10, path=[{"aoa_deg": 10, "aoa_rate_deg_s": rate_deg_s}], array=BOARD.errors
    )


@pytest.mark.parametrize(
    ("scene", "options", "cause", "words"),
    [
        (Scene(snr_db=10), {"tone": True}, "too little signal", "a tone from 9.5"),
        (BOARD.scene(10, -24), {}, "too little signal", "power"),
        (
            BOARD.scene(10),
            {"setup": split_bench(receiver={"gain_db": 30})},
            "clipping",
            "gain_db",
        ),
        (
            Board.random(8, 0, dead_elements=[5, 6, 7, 8]).scene(10),
            {},
            "too little signal",
            "chain 1 hears nothing",
        ),
        (moving(60), {}, "the source moved", r"by \+\d\.\d°"),
        (moving(-600), {}, "the source moved", "by -"),
        (BOARD.scene(10), {"alter": miswired(stuck)}, "bad fit", "does not follow its codes"),
        (
            BOARD.scene(10, 10, {"aoa_deg": -30, "delay_s": 2e-7, "power_db": 4}),
            {},
            "bad fit",
            "not the first to arrive",
        ),
    ],
)
def test_what_cannot_be_trusted_is_refused_by_name(scene, options, cause, words):
    with pytest.raises(CalibrationError, match=f"^{cause}: .*{words}") as refusal:
        measure(scene, **options)
    assert refusal.value.cause == cause


def test_a_source_that_goes_off_midway_is_refused_and_the_transmitter_is_stopped():
    def switch_off(stage):
        if stage == "Measuring the elements":
            bench.transmitter.stop()

    with SPLIT.open(BOARD.scene(10)) as bench:
        stops, stop = [], bench.transmitter.stop
        bench.transmitter.stop = lambda: stops.append(stop())
        with pytest.raises(CalibrationError, match="too little signal: the source was lost"):
            calibrate(bench, Target(10, (DATA,)), progress=switch_off)
        assert len(stops) == 2


def refreshed(record, board, seen_deg, told_deg, setup=SPLIT, **options):
    with setup.open(board.scene(seen_deg), seed=3) as bench:
        return refresh(bench, record, Target(told_deg, (DATA,)), **options)


def test_a_refresh_follows_the_chains_to_another_carrier_from_another_angle(record):
    after = {"chain_phase_deg": 100.0, "chain_gain_db": 1.0, "chain_delay_s": -30e-9}
    board = Board(BOARD.errors.model_copy(update=after))
    fresh = refreshed(record, board, -35, -35, split_bench(radio={"carrier_hz": 10.4e9}))
    assert worst_deg(board, record) > 10
    assert worst_deg(board, fresh) < 0.3
    assert abs(board.scores(fresh)[1]).max() < 4
    assert (fresh.elements, fresh.conditions.carrier_hz) == (record.elements, 10.4e9)
    assert fresh.refreshed_at >= fresh.measured_at == record.measured_at


@pytest.mark.parametrize(
    ("board", "seen_deg", "words"),
    [
        (BOARD, 13, r"the source moved: by the record it is at 13\.0°"),
        (Board.random(8, seed=9), 10, "bad fit: the elements are"),
        (Board.random(8, seed=1, dead_elements=[2]), 10, "element 2 has died"),
    ],
)
def test_a_refresh_refuses_what_it_cannot_mend(record, board, seen_deg, words):
    with pytest.raises(CalibrationError, match=words):
        refreshed(record, board, seen_deg, 10)


def test_a_refresh_of_another_boards_record_must_be_forced(record):
    other = record.devices["array"].model_copy(update={"identity": "B"})
    foreign = record.model_copy(update={"devices": {"array": other}})
    with pytest.raises(InputError, match="another board"):
        refreshed(foreign, BOARD, 10, 10)
    assert refreshed(foreign, BOARD, 10, 10, force=True).devices == record.devices


@pytest.mark.parametrize("source", [{}, {"kind": "tone"}], ids=["ofdm", "tone"])
def test_a_long_delay_between_the_chains_is_measured_or_refused_by_name(source):
    setup = paper_bench(elements=4)

    def late(delay_s):
        scene = Scene(path=[{"aoa_deg": 10}], array={"chain_delay_s": delay_s}, source=source)
        return measure(scene, setup, prefix=setup.waveform.prefix)

    for delay_s in (200e-9, -333e-9):
        chain = late(delay_s).chain
        assert chain.delay_s == pytest.approx(delay_s, abs=0.2e-9)
        assert chain.phase_deg == pytest.approx(0, abs=1.5 if source else 0.3)
    with pytest.raises(CalibrationError, match=r"chain delay: chain 1 is 500 ns.*prefix"):
        late(500e-9)
