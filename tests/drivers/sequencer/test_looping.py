"""A timeline that is armed once and confirmed pass by pass, on the emulated board."""

from types import SimpleNamespace

import numpy as np
import pytest

from isac.drivers import Burst, Slot, SlotCountError
from isac.drivers.emulator.sequencer.board import BoardFault, EmulatedBoard
from isac.drivers.emulator.terminal import serve_terminal
from isac.drivers.sequencer.client import Counts, Step
from isac.drivers.sequencer.stepper import StepperSettings
from isac.drivers.sequencer.tally import Tally
from tests.drivers.sequencer.rig import BURST, ORDER, RADIO, TRIGGERS_S, opened

PERIOD_S = TRIGGERS_S[1]
LAP = [Step(1, 0, 5), Step(0, 5000, 6), Step(0, 9000, 7)]


def run(rig, first, count):
    """The beams that follow these triggers of an unbroken series."""
    return [rig.applied() for _ in rig.board.trigger(list(PERIOD_S * np.r_[first : first + count]))]


@pytest.fixture
def armed():
    with opened() as rig:
        rig.weights = rig.load()
        rig.array.arm(BURST)
        yield rig


def test_passes_with_pauses_cost_one_command_each(armed):
    before_s = armed.board.busy_s
    for number in range(5):
        np.testing.assert_allclose(run(armed, 10 * number, 4), armed.weights[ORDER], atol=1e-12)
        armed.array.confirm_pass(paused=True)
    assert armed.board.busy_s - before_s == pytest.approx(5 * 1.5e-3)
    armed.array.stop_loop()
    assert not armed.board.pins.armed


def test_passes_are_confirmed_while_later_triggers_come(armed):
    applied = []
    for first, count in ((0, 7), (7, 2), (9, 3)):
        applied += run(armed, first, count)
        armed.array.confirm_pass(paused=False)
    np.testing.assert_allclose(applied, armed.weights[3 * ORDER], atol=1e-12)
    with pytest.raises(SlotCountError, match="had 12 of 16 triggers"):
        armed.array.confirm_pass(paused=False)


@pytest.mark.parametrize("paused", [False, True])
@pytest.mark.parametrize(
    "faults",
    [["missed-trigger"], ["stray-trigger"], ["missed-trigger", "stray-trigger"], ["reset"]],
)
def test_a_spoiled_pass_is_refused_and_a_new_loop_is_good(armed, faults, paused):
    run(armed, 0, 4)
    armed.array.confirm_pass(paused)
    armed.board.faults = set(map(BoardFault, faults))
    run(armed, 4, 4 if paused else 6)
    with pytest.raises(SlotCountError):
        armed.array.confirm_pass(paused)
    armed.board.faults.clear()
    armed.array.arm(BURST)
    np.testing.assert_allclose(run(armed, 0, 4), armed.weights[ORDER], atol=1e-12)
    armed.array.confirm_pass(paused)


def test_a_chip_that_loses_power_ends_a_loop_with_pauses(armed):
    armed.chips[0][0].reset()
    with pytest.raises(SlotCountError, match="chip 'left'"):  # noqa: PT012
        for _ in range(200):
            run(armed, 0, 4)
            armed.array.confirm_pass(paused=True)


def test_a_last_slot_that_outlasts_several_triggers_keeps_the_loop_in_step(armed):
    armed.array.arm(Burst(4000, (Slot(0, 2), Slot(160, 1)), 1000))
    for _ in range(2):
        np.testing.assert_allclose(run(armed, 0, 4), armed.weights[[2, 1, 1]], atol=1e-12)
        armed.array.confirm_pass(paused=True)


@pytest.mark.parametrize(
    ("readings", "confirmed"),
    [
        ([(28, 10)], True),
        ([(27, 10), (33, 11)], True),
        ([(27, 10)] * 8, False),
        ([(31, 10)] * 8, False),
    ],
)
def test_a_frame_under_way_is_told_from_a_frame_that_is_lost(readings, confirmed):
    counts = (Counts(loads, triggers, 1) for loads, triggers in readings)
    assert (Tally(LAP, 8).pass_running(counts.__next__) is None) == confirmed


def test_the_counters_may_wrap_round():
    tally, triggers = Tally(LAP, 1 << 30), 0
    for _ in range(6):
        triggers += 1 << 30
        assert tally.pass_at_rest(Counts(3 * triggers % 2**32, triggers % 2**32, 1)) is None


def test_a_slot_of_two_words_has_a_low_pulse_after_each():
    heard = []
    chip = SimpleNamespace(
        load_level=0,
        reset=heard.clear,
        transfer=lambda word, bits: heard.append(word) or 0,
        load=lambda: heard.append("load"),
    )
    words = SimpleNamespace(
        word_bits=13, spare_clocks=0, load_level=0, settling_s=0, recall=lambda n: (64 + n, 128 + n)
    )
    board = EmulatedBoard({0: [chip]})
    with serve_terminal(board.feed) as port:
        keys = StepperSettings(driver="any", port=port, timeout_s=120, receiver_delay_samples=0)
        timing = keys.timing(RADIO, words)
        slot = int(timing.shortest_slot_s * RADIO.sample_rate_hz) + 1
        with keys.open_stepper(timing) as stepper:
            stepper.arm(Burst(2 * slot, (Slot(0, 0), Slot(slot, 1)), 2 * slot), [7, 3])
            loads_s = list(board.trigger([0.0]))
            stepper.confirm()
    assert heard == [71, "load", 135, "load", 67, "load", 131, "load"]
    assert 0 < loads_s[3] - slot / RADIO.sample_rate_hz < timing.settling_s
