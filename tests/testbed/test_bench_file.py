import pytest

from isac.drivers import InputError
from isac.testbed import load_bench

ARRAY = '[array]\ndriver = "emulator"\n'


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "lab.toml").write_text(text)
        return load_bench(tmp_path / "lab.toml")

    return read


def test_emulator_is_the_papers_array():
    bench = load_bench("emulator")
    spec = bench.describe()
    assert (spec.carrier_hz, spec.array.elements, spec.array.wiring) == (26e9, 16, "full")
    assert spec.array.element_m[1] == pytest.approx(5.765e-3, rel=1e-3)
    assert (
        spec.receiver.sample_rate_hz / bench.waveform.fft_size * len(bench.waveform.bins) == 100e6
    )


def test_an_emulated_bench_needs_only_what_differs_and_paths_are_beside_it(read, tmp_path):
    bench = read('calibration = "cal.json"\n[ARRAY]\nDriver = "Emulator"\nwiring = "Split"\n')
    assert bench.describe().array.wiring == "split"
    assert (bench.name, bench.calibration) == ("lab", tmp_path / "cal.json")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ARRAY + "[radio]\ncarrier_hz = 26", "radio.carrier_hz: .*write 26 GHz as 26e9"),
        (ARRAY + "elemnts = 8", "array: unknown key 'elemnts'; did you mean 'elements'"),
        (ARRAY + "elements = 65", "array.elements: .*64"),
        (ARRAY + "elements = 7\nwiring = 'split'", "array: elements: .*even"),
        (ARRAY + "[reciever]", "unknown key 'reciever'; did you mean 'receiver'"),
        (ARRAY + "[waveform]\nsubcarriers = 64", "waveform: subcarriers: leave a guard"),
        (ARRAY + "[sensing]\nbeam = 'best'", "sensing.beam: .*'bartlett'"),
        (ARRAY + "[receiver]\ndriver = 'pluto'", "receiver: driver: there is no 'pluto'.*ad936x"),
        (ARRAY + "[receiver]\ndriver = 'nowhere:Radio'", "cannot import 'nowhere:Radio'"),
        (ARRAY + "[receiver]\ndriver = 'json:loads'", "subclass of ReceiverSettings"),
        ("[radio]\ncarrier_hz = 1e9\nsample_rate_hz = 1e6\n[array]", "array: driver: missing"),
    ],
)
def test_mistakes_name_the_file_and_the_field(read, text, message):
    with pytest.raises(InputError, match=f"lab.toml: .*{message}"):
        read(text)
