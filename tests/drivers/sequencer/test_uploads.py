"""What the driver sends the board, how long that takes, and what it reads back."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isac.drivers import Burst, Codes, DeviceError, Program, ReceiverSpec, Slot, SlotCountError
from isac.drivers.emulator.sequencer.board import BoardFault
from isac.drivers.interface.pace import pace
from tests.drivers.sequencer.rig import BURST, FULL_ON_ONE_SELECT, ORDER, RADIO, SPLIT, opened

SLOT_S, WORD_S = 2.1e-3, 1.5e-3
CHIP_BEAM_S = 4 * 3 * 2 * WORD_S  # four channels of three bytes, written and read back
REGISTER_CHECK_S = 2 * 6 * WORD_S


@contextmanager
def taking(rig, expected_s, within_s):
    """The board must be busy for so long during the block."""
    before_s = rig.board.busy_s
    yield
    assert rig.board.busy_s - before_s == pytest.approx(expected_s, abs=within_s)


def long_burst(slots, beams=3):
    return Burst(slots * 200, tuple(Slot(n * 200, n % beams) for n in range(slots)), 20_000)


def picked(table, entries):
    return Codes(table.phase[entries], table.gain[entries])


def test_a_timeline_that_the_board_holds_is_only_armed_again():
    with opened() as rig:
        weights = rig.load()
        with taking(rig, 4096 * SLOT_S, within_s=0.02):
            rig.array.arm(long_burst(4096))
        with taking(rig, WORD_S, within_s=1e-9):
            rig.array.arm(long_burst(4096))
        for _ in range(2):
            np.testing.assert_allclose(list(rig.play())[1], weights[ORDER], atol=1e-12)


def test_slots_that_repeat_are_sent_once():
    with opened() as rig:
        rig.load()
        with taking(rig, 100 * SLOT_S, within_s=0.02):
            rig.array.arm(long_burst(4000, beams=4))


def test_a_timeline_that_grows_is_only_extended():
    with opened() as rig:
        rig.load()
        rig.array.arm(long_burst(200))
        with taking(rig, 10 * SLOT_S + WORD_S, within_s=1e-9):
            rig.array.arm(long_burst(210))


def test_only_beams_that_the_chips_lack_are_written():
    with opened() as rig:
        first, second = rig.table(seed=1), rig.table(seed=2)
        rig.load(first)
        rig.load(second)
        with taking(rig, REGISTER_CHECK_S, within_s=1e-9):
            weights = rig.load(picked(first, [3, 1, 0, 2]))
        np.testing.assert_allclose(list(rig.play())[1], weights[ORDER], atol=1e-12)

        first.phase[:, 0], first.gain[:, 0] = second.phase[0, 0], second.gain[0, 0]
        with taking(rig, REGISTER_CHECK_S + 4 * CHIP_BEAM_S, within_s=5 * WORD_S):
            weights = rig.load(first)
        np.testing.assert_allclose(list(rig.play())[1], weights[ORDER], atol=1e-12)


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(4, 121), st.integers(0, 9)), min_size=2, max_size=4))
def test_any_run_of_tables_gives_each_slot_its_own_beam(tables):
    with opened(read_back=False) as rig:
        pool = rig.table(beams=15)
        for beams, seed in tables:
            # 225 pairs for 121 places: some repeat, some share a chain, and some are evicted.
            choice = (np.random.default_rng(seed).integers(15, size=(beams, 2)), [0, 1])
            weights = rig.load(Codes(pool.phase[choice], pool.gain[choice]))
            burst = Burst(beams * 200, tuple(Slot(n * 200, n) for n in range(beams)), 40_000)
            rig.array.arm(burst)
            applied = [rig.applied() for _ in rig.board.trigger([0.0])]
            np.testing.assert_allclose(applied, weights, atol=1e-12)


def test_a_table_that_was_cut_short_is_not_taken_as_held():
    with opened() as rig:
        first = rig.table(seed=1)
        rig.load(first)
        second = Codes(first.phase.copy(), first.gain)
        second.phase[:, 0] = (second.phase[:, 0] + 9) % 128
        rig.board.faults.add(BoardFault.RAM_UNREADABLE)
        with pytest.raises(DeviceError):
            rig.load(second)
        rig.board.faults.clear()
        weights = rig.load(first)
        np.testing.assert_allclose(list(rig.play())[1], weights[ORDER], atol=1e-12)


@pytest.mark.parametrize(
    "keys", [{}, {"read_back_ram": False}, {"read_back": False}, {"chips": FULL_ON_ONE_SELECT}]
)
def test_the_predicted_cost_is_what_the_board_takes(keys):
    receiver = ReceiverSpec(RADIO.sample_rate_hz, 2048, 1 << 21, timestamps=False, triggers=True)
    bursts = (BURST, BURST, BURST, replace(BURST, slots=BURST.slots[:-1])) * 3
    with opened(**keys) as rig:
        rig.load(rig.table(seed=2))
        program = Program(rig.table(beams=8), bursts)
        predicted_s = pace(program, rig.array.spec, receiver).total_s
        with taking(rig, predicted_s, within_s=0.15 * predicted_s):
            rig.load(program.table)
            for burst in bursts:
                rig.play(burst)


def test_ram_that_cannot_be_read_costs_only_its_own_check():
    with opened(BoardFault.RAM_UNREADABLE) as rig:
        (failure,) = (f for f in rig.array.check() if f.name == "beam memory" and not f.ok)
        assert "read_back_ram = false" in failure.detail
    with opened(BoardFault.RAM_UNREADABLE, read_back_ram=False) as rig:
        assert all(finding.ok for finding in rig.array.check())
        weights = rig.load()
        np.testing.assert_allclose(list(rig.play())[1], weights[ORDER], atol=1e-12)
        rig.chips[0][0].reset()
        with pytest.raises(SlotCountError, match=f"chip '{next(iter(SPLIT))}'"):
            rig.play()


def test_the_check_writes_the_ram_each_time():
    with opened() as rig:
        assert all(finding.ok for finding in rig.array.check())
        rig.board.faults.add(BoardFault.RAM_UNREADABLE)
        assert "beam memory" in [finding.name for finding in rig.array.check() if not finding.ok]
