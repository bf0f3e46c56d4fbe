"""The driver against the emulated board on a pseudo-terminal, with no receiver."""

from pathlib import Path

import numpy as np
import pytest

from isac.drivers import (
    Burst,
    DeviceError,
    InputError,
    ScheduleError,
    Slot,
    SlotCountError,
)
from isac.drivers.emulator.sequencer.board import BoardFault
from isac.testbed.bench import load_bench
from tests.drivers.sequencer.rig import (
    BURST,
    FULL_ON_ONE_SELECT,
    ORDER,
    RADIO,
    SPLIT,
    opened,
    settings,
    timing,
)


@pytest.mark.parametrize(
    "keys", [{}, {"chips": FULL_ON_ONE_SELECT}, {"clock_divider": 2, "read_back": False}]
)
def test_each_slot_gets_its_beam_on_time(keys):
    with opened(**keys) as rig:
        weights = rig.load()
        time_s, applied = rig.play()
    np.testing.assert_allclose(applied, weights[ORDER], atol=1e-12)
    late_s = time_s - np.array([slot.start for slot in BURST.slots]) / RADIO.sample_rate_hz
    assert (late_s > 0).all()
    assert (late_s < rig.array.spec.settling_s - 64 / RADIO.sample_rate_hz).all()


def test_a_dwell_powers_the_other_elements_down():
    with opened() as rig:
        spec = rig.array.spec
        table = spec.encode(np.repeat(np.eye(8)[:, None], 2, axis=1))
        rig.array.load(table)
        for entry in (5, 0, 7):
            rig.array.arm(Burst(100, (Slot(0, entry),)))
            rig.array.confirm()
            np.testing.assert_array_equal(rig.applied(), spec.weights(table)[entry])


@pytest.mark.parametrize("fault", ["boot-noise", "corrupt-lines", "partial-lines"])
def test_trouble_on_the_line_is_recovered_from_and_counted(fault):
    with opened(BoardFault(fault)) as rig:
        weights = rig.load()
        np.testing.assert_allclose(list(rig.play())[1], weights[ORDER], atol=1e-12)
        findings = {finding.name: finding.ok for finding in rig.array.check()}
    assert findings == {
        "sequencer": True,
        "beam memory": True,
        "serial link": fault == "boot-noise",
    }


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("missed-trigger", "6 of 8 slots on 3 of 4 triggers.*a trigger was missed"),
        ("stray-trigger", "10 of 8 slots on 5 of 4 triggers.*stray triggers"),
        ("trigger-unwired", "0 of 8 slots.*no trigger arrived"),
        ("reset", "during it, the sequencer on .* was reset"),
    ],
)
def test_a_spoiled_burst_is_named_and_the_next_one_is_good(fault, message):
    with opened(BoardFault(fault)) as rig:
        weights = rig.load()
        with pytest.raises(SlotCountError, match=message):
            rig.play()
        rig.board.faults.clear()
        np.testing.assert_allclose(list(rig.play())[1], weights[ORDER], atol=1e-12)


def test_a_missed_and_a_stray_trigger_do_not_cancel():
    with opened(BoardFault.MISSED_TRIGGER, BoardFault.STRAY_TRIGGER) as rig:
        rig.load()
        with pytest.raises(SlotCountError, match="had a trigger at the wrong time"):
            rig.play()


def test_a_reset_between_bursts_is_recovered_from():
    with opened() as rig:
        weights = rig.load()
        rig.play()
        rig.board.reset()
        np.testing.assert_allclose(list(rig.play())[1], weights[ORDER], atol=1e-12)


def test_a_chip_that_loses_power_under_a_running_board_spoils_the_burst():
    with opened() as rig:
        rig.load()
        rig.chips[0][0].reset()
        with pytest.raises(SlotCountError, match="chip 'left'"):
            rig.play()


def test_a_dead_chip_is_named_by_the_check():
    with opened(BoardFault.CHIP_UNPOWERED) as rig:
        (failure,) = (f for f in rig.array.check() if f.name == "beam memory" and not f.ok)
    assert "chip 'left'" in failure.detail


def test_a_stuck_bit_in_the_beam_memory_is_found():
    with opened() as rig:
        model = rig.chips[1][0]
        sound = model.transfer
        model.transfer = lambda word, bits: sound(
            word & ~0x80 if word >> 8 == 0x1020 else word, bits
        )
        with pytest.raises(DeviceError, match=r"chip 'right' .*\(word 0x902000\)"):
            rig.load()


def test_an_unplugged_port_is_named():
    with opened(BoardFault.UNPLUGGED) as rig:
        rig.load()
        with pytest.raises(DeviceError, match="was unplugged"):
            rig.play()


def test_an_older_firmware_is_refused_with_the_upgrade_step():
    refusal = "speaks version 1 .* copy this release's firmware to the board"
    with pytest.raises(DeviceError, match=refusal), opened(BoardFault.WRONG_VERSION):
        pass


def test_too_old_a_micropython_is_named():
    with pytest.raises(DeviceError, match=r"needs 1\.26"), opened(BoardFault.OLD_MICROPYTHON):
        pass


def test_leaving_disarms_the_board():
    with opened() as rig:
        rig.load()
        rig.array.arm(BURST)
        assert rig.board.pins.armed
    assert not rig.board.pins.armed


@pytest.mark.parametrize(
    ("starts", "period", "message"),
    [
        ((0, 990, 1100), 1000, "0.326 µs before a trigger"),
        ((0, 50_000), 100_000, "drift_ppm"),
        ((0, 30_000), 100, "255 triggers"),
    ],
)
def test_a_burst_that_the_board_cannot_keep_is_refused(starts, period, message):
    burst = Burst(100_000, tuple(Slot(start, 0) for start in starts), period)
    with pytest.raises(ScheduleError, match=message):
        timing().steps(burst, period, [0])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"chips": SPLIT | {"right": SPLIT["right"] | {"select": 1}}}, "same select and address"),
        ({"chips": SPLIT | {"right": SPLIT["right"] | {"chain": 0}}}, r"chain 1 has \[\]"),
        ({"chips": SPLIT | {"left": SPLIT["left"] | {"elements": []}}}, "chips.left.elements"),
        ({"spacing_m": None}, "either spacing_m"),
        ({"spacing_m": None, "element_m": [0, 0.01]}, "element_m: give 8 positions"),
        ({"inputs": [1, 1]}, "inputs: write"),
        ({"inverted": True}, "give its if_hz"),
    ],
)
def test_impossible_wiring_is_refused_in_the_file(keys, message):
    with pytest.raises(InputError, match=f"bench.toml: .*{message}"):
        settings(**keys)


def test_the_example_describes_an_array_with_two_symbol_slots():
    spec = load_bench(Path(__file__).parents[3] / "examples" / "sequencer.toml").describe()
    assert (spec.array.elements, spec.array.wiring, spec.receiver.triggers) == (8, "split", True)
    assert spec.receiver.samples(spec.array.shortest_slot_s) <= 80
    assert spec.receiver.samples(spec.array.settling_s) + 64 <= 160
