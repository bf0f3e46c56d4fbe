import hashlib

import numpy as np
import pytest
import sigmf
from scipy.io import loadmat

from isac.drivers import InputError
from isac.testbed.scheduler.waveform import Waveform
from isac.testbed.sensing.waveform_file import export_waveform
from tests.benches import emulated


def test_guard_and_centre_subcarriers_are_empty_and_the_prefix_is_cyclic():
    symbols = Waveform(empty_centre=3).samples("data").reshape(-1, 80)
    np.testing.assert_allclose(symbols[:, :16], symbols[:, -16:])
    used = np.abs(np.fft.fft(symbols[:, 16:])).max(axis=0) > 1e-9
    assert np.flatnonzero(used).tolist() == [*range(2, 28), *range(37, 63)]


def test_any_window_of_the_pilot_signal_is_a_whole_symbol():
    waveform = Waveform()
    window = np.fft.fft(waveform.samples("pilot")[37 : 37 + 64])[waveform.bins]
    flat = window / waveform.pilot() * np.exp(-2j * np.pi * waveform.bins * 37 / 64)
    np.testing.assert_allclose(flat, flat[0])


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
@pytest.mark.parametrize("size", [(64, 52), (1024, 900), (4096, 3300)])
def test_both_signals_have_the_same_power_and_fit_the_converter(modulation, size):
    waveform = Waveform(fft_size=size[0], subcarriers=size[1], modulation=modulation)
    pilot, data = waveform.samples("pilot"), waveform.samples("data")
    assert np.std(data) == pytest.approx(np.std(pilot), rel=0.02)
    assert np.abs(data.view(float)).max() < 1


def test_the_sequences_that_recordings_rely_on_never_change():
    first = np.frombuffer(hashlib.shake_128(b"isac pilot").digest(4), np.uint8) % 2 * 2.0 - 1
    np.testing.assert_allclose(Waveform().pilot()[:2].view(float) * np.sqrt(2), first)


READERS = {
    "w.npy": np.load,
    "w.cf32": lambda path: np.fromfile(path, "<c8"),
    "w.csv": lambda path: np.loadtxt(path, delimiter=",") @ [1, 1j],
    "w.mat": lambda path: loadmat(path)["samples"][0],
    "w.sigmf-meta": lambda path: sigmf.fromfile(str(path)).read_samples(),
}


@pytest.mark.parametrize("name", READERS)
def test_an_exported_waveform_is_what_an_outside_source_must_play(tmp_path, name):
    bench = emulated(array={"timing": "host"})
    assert "data signal" in export_waveform(bench, tmp_path / name)
    wanted = bench.waveform.samples("data")
    np.testing.assert_allclose(READERS[name](tmp_path / name), wanted, atol=1e-6)
    with pytest.raises(InputError, match="already exists"):
        export_waveform(bench, tmp_path / name)
