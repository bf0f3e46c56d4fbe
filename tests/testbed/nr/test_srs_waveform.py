"""The SRS against srsRAN's samples and the standard's formulas, and what its table refuses."""

import math

import numpy as np
import pytest

from isac.drivers import InputError, ScheduleError
from isac.testbed import export_waveform, load_bench, load_frames, timeline
from isac.testbed.nr import sequences
from tests.testbed.nr.air import NARROW, NARROW_RADIO, NARROW_UE, RADIO, UE, WAVEFORM, save

SRSRAN = {
    "mu3_comb2": (26_000_040_000, 120e3, 66, UE | {"comb": 2}),
    "mu1_comb4": (
        3.75e9,
        30e3,
        273,
        UE | {"comb_offset": 1, "c_srs": 61, "cyclic_shift": 5, "sequence_id": 500},
    ),
}


@pytest.fixture(params=SRSRAN)
def srsran(request, shared_data):
    carrier_hz, spacing_hz, blocks, ue = SRSRAN[request.param]
    waveform = {"spacing_hz": spacing_hz, "resource_blocks": blocks, "ue": [ue]}
    bench = {
        "radio": RADIO | {"carrier_hz": carrier_hz},
        "waveform": WAVEFORM | waveform | {"period_slots": 1, "symbols": 14},
    }
    return bench, np.fromfile(shared_data / "nr" / f"{request.param}.cf32", "<c8")


def test_the_export_equals_srsrans_samples(srsran, tmp_path):
    bench, theirs = srsran
    export_waveform(bench, tmp_path / "srs.cf32")
    ours = np.fromfile(tmp_path / "srs.cf32", "<c8").astype(complex)
    scale = np.linalg.norm(theirs) / np.linalg.norm(ours)
    assert abs(scale * ours - theirs).max() < 1e-5 * abs(theirs).max()


@pytest.mark.parametrize("symbols", [4, 14])
def test_srsrans_samples_give_a_flat_channel(srsran, tmp_path, symbols):
    bench, theirs = srsran
    bench["waveform"]["symbols"] = symbols
    capture = save(tmp_path / "srs", np.outer(theirs, [1, 0.5j]), RADIO["sample_rate_hz"])
    channel = load_frames(capture, bench=bench).c_symbols[:, 0]
    assert len(channel) >= bench["waveform"]["spacing_hz"] / 15e3 - (symbols < 14)
    relative = channel / channel[:, :1, :1] / [[1], [0.5j]]
    assert abs(abs(relative) - 1).max() < 3e-3
    assert abs(np.angle(relative)).max() < 0.01  # a delay of 16 ps across the band
    assert abs(channel[:, 0, 0]) == pytest.approx(abs(channel[0, 0, 0]), rel=1e-3)


def bits_as_written(seed, count):
    first, second = [1] + [0] * 30, [seed >> bit & 1 for bit in range(31)]
    for n in range(1600 + count):
        first.append((first[n + 3] + first[n]) % 2)
        second.append(sum(second[n : n + 4]) % 2)
    return [(first[n + 1600] + second[n + 1600]) % 2 for n in range(count)]


@pytest.mark.parametrize(("tones", "prime"), [(48, 47), (192, 191), (816, 811)])
@pytest.mark.parametrize("hopping", ["neither", "group", "sequence"])
def test_the_roots_hop_as_the_standard_writes_it(hopping, tones, prime):
    bits, expected = bits_as_written(517, 8 * 280), []
    for symbol in range(280):
        hop = sum(bit << m for m, bit in enumerate(bits[8 * symbol :][:8])) % 30
        group = (hop * (hopping == "group") + 517) % 30
        number = bits[symbol] * (hopping == "sequence" and tones >= 72)
        share = prime * (group + 1) / 31
        expected.append(math.floor(share + 0.5) + number * (-1) ** math.floor(2 * share))
    assert sequences.roots(517, hopping, tones, 280).tolist() == expected


def test_one_ue_can_be_exported_and_the_rest_of_the_period_is_silent(tmp_path):
    two = NARROW | {"slot_offset": 2, "ue": [NARROW_UE, NARROW_UE | {"comb_offset": 1}]}
    export_waveform({"radio": NARROW_RADIO, "waveform": two}, tmp_path / "second.npy", ue=2)
    samples = np.load(tmp_path / "second.npy")
    first = np.flatnonzero(samples)[0]
    assert (len(samples), first) == (5e-3 * 30.72e6, 16 + (2 * 14 + 10) * 274)
    assert np.count_nonzero(samples) == 8 * 4 * 274
    spectrum = abs(np.fft.fft(samples[first + 18 :][:256]))
    assert np.flatnonzero(np.fft.fftshift(spectrum) > 0.01).tolist() == list(range(33, 224, 2))


@pytest.mark.parametrize(
    ("keys", "ue", "message"),
    [
        ({}, {"b_srs": 1}, r"waveform.ue\[1\]: b_hop: .*frequency hopping.*keep its phase"),
        ({}, {"hopping": "Frequency"}, "frequency hopping is not supported"),
        ({}, {"comb": 3}, "comb: NR has no 3; give 2, 4 or 8"),
        ({}, {"comb": 8, "cyclic_shift": 6}, "cyclic_shift: give 0 to 5"),
        ({}, {"c_srs": 0}, "c_srs: gives 12 tones"),
        ({}, {"frequency_shift": 3}, "reach up to block 67 of 66"),
        ({"spacing_hz": 120}, {}, "give 30e3 or 120e3"),
        ({"period_slots": 3}, {}, "period_slots: NR has no 3"),
        ({"ue": [UE, UE | {"sequence_id": 8}]}, {}, r"ue\[2\]: has the tones and the cyclic"),
        ({"ue": [UE] * 5}, {}, "give 1 to 4"),
        ({"kind": "lte"}, {}, "kind: 'lte' is not known"),
        ({"kind": "ofdm"}, {}, 'add kind = "nr-srs"'),
    ],
)
def test_a_wrong_table_is_refused_with_the_fix(keys, ue, message):
    waveform = WAVEFORM | {"ue": [UE | ue]} | keys
    with pytest.raises(InputError, match=message):
        load_bench({"array": {"driver": "emulator"}, "waveform": waveform})


def test_cyclic_shifts_that_a_step_of_timing_advance_would_mix_are_refused():
    waveform = WAVEFORM | {"ue": [UE, UE | {"cyclic_shift": 4}]}
    with pytest.raises(ScheduleError, match=r"ue\[1\].cyclic_shift: .*further apart"):
        timeline({"array": {"driver": "emulator"}, "waveform": waveform})


@pytest.mark.parametrize("rate_hz", [100e6, 61.44e6])
def test_a_sample_rate_that_does_not_suit_is_refused(rate_hz, tmp_path):
    bench = {"radio": RADIO | {"sample_rate_hz": rate_hz}, "waveform": WAVEFORM}
    with pytest.raises(ScheduleError, match=r"sample_rate_hz.*use 122.88e6"):
        export_waveform(bench, tmp_path / "srs.npy")
