"""Run with `pytest` on the emulator, or with `pytest --isac-bench lab.toml` on a real bench."""

import pytest

SOURCE = {"aoa_deg": 10.0}
WALKER = {"aoa_deg": -25.0, "delay_s": 90e-9, "doppler_hz": 180.0, "power_db": -8.0}


def test_the_link_is_strong_and_does_not_clip(isac_sense):
    result = isac_sense()
    assert result.paths[0].kind == "los"
    assert result.clipped == 0


@pytest.mark.isac_needs("scene")
@pytest.mark.isac_scene(snr_db=10, path=[SOURCE, WALKER])
def test_a_walker_is_found(isac_sense):
    (walker,) = [path for path in isac_sense(c_frames=64).paths if path.kind == "moving"]
    assert walker.aoa_deg == pytest.approx(-25, abs=1)
    assert walker.doppler_hz == pytest.approx(180, abs=10)


@pytest.mark.isac_needs("turntable")
@pytest.mark.isac_scene(path=[SOURCE])
def test_the_source_follows_the_turntable(isac_bench, isac_sense):
    angles = []
    for turntable_deg in (15, 0):
        isac_bench.positioner.move(turntable_deg)
        angles.append(isac_sense().paths[0].aoa_deg)
    assert angles[1] - angles[0] == pytest.approx(15, abs=2)
