from contextlib import contextmanager
from itertools import pairwise

import numpy as np
import pytest

from isac.drivers import (
    Burst,
    Context,
    DeviceError,
    FrontEnd,
    InputError,
    Radio,
    ScheduleError,
    Slot,
    dwells,
)
from isac.drivers.adi.receiver import Ad936xReceiverSettings, to_chains
from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.kit import serve_kit
from isac.drivers.emulator.iio.medium import Converter, Medium
from isac.drivers.emulator.iio.pluto import serve_radios
from isac.drivers.emulator.physics.scene import Source
from isac.drivers.emulator.physics.world import Switch, World
from tests.drivers.adi.rig import (
    LONE_SOURCE,
    NOISE_LIKE,
    SHORT,
    SOURCE_DEG,
    beams,
    bench_file,
    level_db,
    listen,
    opened,
    peak_hz,
)

LONG = Burst(1 << 15, (Slot(0, 0),))


class PlainArray:
    """One element on each chain, with no mixer. It notes the triggers of each buffer."""

    converter = Converter()

    def __init__(self):
        self.triggers = []

    def switches(self, triggers, length, rate_hz):
        self.triggers.append(list(triggers))
        return [Switch(0, np.eye(2, dtype=complex))]


@contextmanager
def plain_radios():
    scene = LONE_SOURCE.model_copy(update={"source": Source(kind="tone", frequency_hz=2.502e9)})
    array = PlainArray()
    with serve_radios(Medium(World(scene, [0, 0.06], 0), 0), array) as radios:
        yield radios, array


def receiver_on(radios, trigger=True):
    context = Context(Radio(carrier_hz=2.5e9, sample_rate_hz=10e6), None, FrontEnd(), 0)
    return Ad936xReceiverSettings(**radios.tables(trigger)["receiver"]).open(context)


def test_it_works_without_a_down_converter_and_retunes():
    with plain_radios() as (radios, _), receiver_on(radios) as receiver:
        assert peak_hz(receiver.capture(SHORT).signal(2048)[0], 10e6) == pytest.approx(2e6, abs=1e4)
        receiver.tune(2.503e9)
        assert peak_hz(receiver.capture(SHORT).signal(2048)[1], 10e6) == pytest.approx(
            -1e6, abs=1e4
        )


def test_triggers_come_at_sample_0_and_each_period_and_only_when_asked_for():
    plan = [(3500, 1000), (3500, 1000), (3500, None), (2000, 1000), (64, 333)]
    with plain_radios() as (radios, array), receiver_on(radios) as receiver:
        array.triggers.clear()
        for length, period in plan:
            assert len(receiver.capture(Burst(length, (Slot(0, 0),), period)).samples) == length
    assert array.triggers == [list(range(0, n, period)) if period else [] for n, period in plan]


def test_the_gate_is_released_on_exit_and_after_a_run_that_could_not():
    with plain_radios() as (radios, _):
        with receiver_on(radios) as receiver:
            receiver.capture(Burst(64, (Slot(0, 0),), 64))
            assert not radios.receiver.adc.tdd.gate_open
        assert radios.receiver.adc.tdd.gate_open
        with receiver_on(radios) as receiver:
            receiver.capture(Burst(64, (Slot(0, 0),), 64))
            receiver.link.failure = "the cable is out"
        assert not radios.receiver.adc.tdd.gate_open
        with receiver_on(radios, trigger=False) as receiver:
            assert len(receiver.capture(SHORT).samples) == SHORT.length


def test_an_unwired_trigger_is_refused():
    with opened() as (_, bench), pytest.raises(ScheduleError, match=r"receiver\.trigger = true"):
        bench.receiver.capture(Burst(64, (Slot(0, 0),), 64))


def test_firmware_without_the_tdd_engine_captures_but_cannot_trigger():
    with plain_radios() as (radios, _):
        server = radios.receiver_server
        server.description = server.description.replace(b"iio-axi-tdd-0", b"other")
        with receiver_on(radios, trigger=False) as receiver:
            assert "no TDD engine" in next(receiver.check()).detail
        with pytest.raises(DeviceError, match=r"firmware 0\.39"), receiver_on(radios):
            pass


def test_every_capture_shows_the_latest_beam():
    on = np.array([1, 0, 0, 1, 0, 1, 1, 0, 0, 0, 1])
    with opened() as (_, bench), bench.transmitting(NOISE_LIKE):
        level = level_db(listen(bench, beams([SOURCE_DEG]) * on[:, None, None]))
    assert (level[:, 0] > -40).tolist() == on.astype(bool).tolist()


def test_gain_is_manual_and_read_back():
    levels = []
    for gain_db in (10, 22):
        with opened(receiver={"gain_db": gain_db}) as (_, bench), bench.transmitting(NOISE_LIKE):
            assert bench.receiver.info.settings["gain_db"] == gain_db
            levels.append(level_db(listen(bench, beams([SOURCE_DEG]))))
    assert levels[1] - levels[0] == pytest.approx(12, abs=0.2)


def test_a_new_length_takes_effect_and_starts_are_guesses_that_never_overlap():
    with opened() as (_, bench):
        captures = [bench.receiver.capture(Burst(n, (Slot(0, 0),))) for n in (999, 20_000, 1, 999)]
    assert [len(capture.samples) for capture in captures] == [999, 20_000, 1, 999]
    assert all(b.start >= a.start + len(a.samples) for a, b in pairwise(captures))
    assert not any(capture.exact for capture in captures)


def test_a_burst_beyond_the_limit_is_refused():
    with opened() as (_, bench), pytest.raises(ScheduleError, match="2097152"):
        next(bench.play(dwells(bench.array.spec.encode(beams([0])), (1 << 21) + 1)))


def test_conjugation_keeps_clipped_values_on_the_rails():
    inputs = np.array([[[1, 2047], [2, -2048]], [[3, 2046], [4, 0]]], dtype=np.int16)
    chains = to_chains(inputs, FrontEnd(2e9, inverted=True, channels=(1, 0)))
    assert chains.tolist() == [[[2, 2047], [1, -2048]], [[4, 0], [3, -2046]]]


def test_overflow_is_reported_for_the_burst_that_lost_samples_only():
    with opened() as (kit, bench):
        assert not bench.receiver.capture(LONG).overflow
        kit.medium.faults.add(Fault.SAMPLE_LOSS)
        assert bench.receiver.capture(LONG).overflow
        kit.medium.faults.clear()
        assert not bench.receiver.capture(LONG).overflow


def test_a_flag_that_always_trips_does_not_condemn_every_burst():
    with serve_kit(LONE_SOURCE) as kit:
        kit.radios.receiver.adc.always_overflows = True
        with bench_file(kit).open() as bench:
            assert not bench.receiver.capture(LONG).overflow
            assert bench.receiver.info.settings["reports_overflow"] is False


def test_opening_again_does_not_retune():
    with serve_kit(LONE_SOURCE) as kit:
        for _ in range(2):
            with bench_file(kit).open():
                assert kit.radios.receiver_server.writes["ad9361-phy", "frequency"] == 1


def test_the_rate_is_the_one_read_back_unless_it_is_far_off():
    with serve_kit(LONE_SOURCE) as kit:
        rate = kit.radios.receiver.transceiver.rate_hz
        rate.layout = "30719999"
        with bench_file(kit).open() as bench:
            assert bench.receiver.spec.sample_rate_hz == 30_719_999
        rate.layout = "30000000"
        with pytest.raises(DeviceError, match="runs at 30000000"), bench_file(kit).open():
            pass


@pytest.mark.parametrize(
    ("changes", "error", "said"),
    [
        ({"radio": {"sample_rate_hz": 40e6}}, InputError, r"radio\.sample_rate_hz.*3\.072e\+07"),
        ({"receiver": {"gain_db": 73}}, DeviceError, "within its range"),
    ],
)
def test_settings_beyond_the_radio_are_refused(changes, error, said):
    with pytest.raises(error, match=said), opened(**changes):
        pass


def test_one_channel_mode_names_the_chip_and_all_four_boot_settings():
    with pytest.raises(DeviceError, match="AD9363A") as caught, opened(faults=[Fault.ONE_CHANNEL]):
        pass
    for setting in ("attr_name compatible", "attr_val ad9361", "compatible ad9361", "mode 2r2t"):
        assert f"fw_setenv {setting}" in str(caught.value)


def test_the_health_check_names_the_chip_and_an_ad9363_s_rating():
    with opened() as (_, bench):
        assert list(bench.receiver.check())[-1].detail.endswith("AD9361")
        bench.receiver.link.attributes["ad9361-phy,model"] = "ad9363a"
        assert "AD9363A, which is rated for a band of 20" in list(bench.receiver.check())[-1].detail
