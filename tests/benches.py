"""Small in-process benches, so that tests of the whole loop are quick."""

from isac.drivers.emulator import Scene
from isac.testbed.bench import parse_bench

ROOM = Scene.default()
LONE = [{"aoa_deg": 12.0}]

# The geometry and radio of a Phaser with a Pluto: whole-subcarrier offsets, and no time stamps.
X_BAND = {
    "radio": {"carrier_hz": 10.25e9, "sample_rate_hz": 30.72e6},
    "array": {"elements": 8, "wiring": "split", "spacing_m": 0.014},
    "receiver": {"timestamps": False},
    "waveform": {"prefix": 16, "subcarriers": 52, "empty_centre": 1},
}


def emulated(base=None, **tables):
    """The paper's bench with few frames, and these tables' keys changed."""
    merged = {"array": {"driver": "emulator"}, "sensing": {"s_frames": 12, "c_frames": 48}}
    for changes in (base or {}, tables):
        for name, table in changes.items():
            merged[name] = merged.get(name, {}) | table
    return parse_bench(merged, "bench.toml")


def assert_found(result, scene, deg=1.0, hz=10.0, ns=1.0):
    """Every path of the scene is in the result, the LoS first, and nothing else is."""
    assert len(result.paths) == len(scene.path), result.paths
    assert result.paths[0].kind == "los"
    for truth in scene.path:
        path = min(result.paths, key=lambda path: abs(path.aoa_deg - truth.aoa_deg))
        assert abs(path.aoa_deg - truth.aoa_deg) < deg, path
        assert abs(path.doppler_hz - truth.doppler_hz) < hz, path
        assert abs(path.delay_s - truth.delay_s) < ns * 1e-9, path
        assert (path.kind == "moving") == bool(truth.doppler_hz), path
