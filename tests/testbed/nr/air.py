"""UEs' SRS through given paths, made tone by tone, and saved as another program would save it."""

import json

import numpy as np

from isac.testbed.nr.settings import Srs
from isac.testbed.nr.sounding import Sounding

UE = {"comb": 4, "cyclic_shift": 3, "sequence_id": 7, "c_srs": 17, "frequency_shift": 1}
WAVEFORM = {"kind": "nr-srs", "spacing_hz": 120e3, "resource_blocks": 66}
WAVEFORM |= {"period_slots": 5, "symbols": 4, "ue": [UE]}
RADIO = {"carrier_hz": 26e9, "sample_rate_hz": 122.88e6}

# A quarter of the band, so that a test has a quarter of the samples.
NARROW_UE = UE | {"comb": 2, "c_srs": 3, "frequency_shift": 0}
NARROW = WAVEFORM | {"resource_blocks": 16, "ue": [NARROW_UE]}
NARROW_RADIO = RADIO | {"sample_rate_hz": 30.72e6}

# Each chain's gain, the delay and the Doppler.
LOS, MOVER = ((1, 0.8j), 0.0, 0.0), ((0.03, 0.25), 180e-9, 230.0)


def sounding_of(waveform, radio):
    return Sounding(Srs.model_validate(waveform), radio["sample_rate_hz"], radio["carrier_hz"])


def heard(sounding, occasions, paths=((LOS, MOVER),), ppm=0.0, snr_db=20, seed=0, change=None):
    """``(n, 2)`` samples that start at a random time. ``paths`` has a list for each UE.

    ``change(ue, occasion)`` gives what multiplies that occasion's tones.
    """
    rng, numerology, srs = np.random.default_rng(seed), sounding.numerology, sounding.srs
    size, rate_hz, pace = numerology.fft_size, sounding.rate_hz, 1 + ppm * 1e-6
    first_slot = srs.slot_offset + srs.period_slots * rng.integers(16)
    lead = rng.uniform(200, sounding.period - srs.symbols * sounding.symbol + 200)
    samples = np.zeros((round(occasions * sounding.period + lead), 2), dtype=np.complex64)
    for ue, number in np.ndindex(len(paths), occasions):
        slot, bins = first_slot + number * srs.period_slots, sounding.bins(ue)
        common = np.exp(2j * np.pi * rng.random()) * (change(ue, number) if change else 1)
        for symbol, roots in enumerate(sounding.roots(slot)):
            start = numerology.start(slot, srs.first_symbol + symbol)
            body_s = (start + numerology.prefix) / rate_hz
            at = lead + (start - numerology.start(first_slot, srs.first_symbol)) / pace
            tones = sounding.tones(ue, roots[ue]) * common
            tones *= np.exp(-2j * np.pi * (sounding.carrier_hz * body_s % 1))
            for gains, delay_s, doppler_hz in paths[ue]:
                whole, fraction = divmod(at + delay_s * rate_hz, 1)
                spectrum = np.zeros(size, dtype=complex)
                spectrum[bins] = tones * np.exp(-2j * np.pi * bins * fraction / size)
                body = np.fft.ifft(spectrum, norm="ortho")
                time = int(whole) + np.arange(numerology.symbol)
                turns = (sounding.carrier_hz * ppm * 1e-6 + doppler_hz) / rate_hz * time
                sent = np.r_[body[-numerology.prefix :], body] * np.exp(2j * np.pi * turns)
                samples[time] += np.outer(sent, gains)
    noise = rng.standard_normal((len(samples), 4), dtype=np.float32).view(np.complex64)
    return samples + noise * np.float32(10 ** (-snr_db / 20) / 2**0.5)


def save(path, samples, rate_hz, datatype="cf32_le", captures=None, **top):
    values = np.ascontiguousarray(samples, dtype="<c8").view("<f4")
    if datatype == "ci16_le":
        values = np.rint(values * (20_000 / abs(values).max())).astype("<i2")
    values.tofile(path.with_suffix(".sigmf-data"))
    keys = {"datatype": datatype, "version": "1.0.0", "sample_rate": rate_hz, "num_channels": 2}
    document = {
        "global": {f"core:{key}": value for key, value in (keys | top).items()},
        "captures": captures or [{"core:sample_start": 0}],
        "annotations": [],
    }
    path.with_suffix(".sigmf-meta").write_text(json.dumps(document))
    return path.with_suffix(".sigmf-meta")
