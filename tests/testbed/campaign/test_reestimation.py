import hashlib
import shutil
from contextlib import chdir

import distributed
import pytest

from isac.drivers.support.errors import InputError
from isac.testbed.campaign import reestimate, run_campaign
from isac.testbed.campaign.plan.loading import load_campaign
from isac.testbed.sensing.calibrating import calibrate
from tests.testbed.campaign.rig import (
    Interrupter,
    column,
    draw_nothing,
    local_cluster,
    rows,
    write_plan,
)

pytestmark = pytest.mark.usefixtures("no_figures")

TILTED = "array.elements = 8\nelement_phase_deg = [0, 10, 20, 30, 40, 50, 60, 70]\n"


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """Three points on an array whose errors tilt every angle by about 3°."""
    home = tmp_path_factory.mktemp("measured")
    with pytest.MonkeyPatch.context() as patch:
        draw_nothing(patch)
        return run_campaign(write_plan(home, TILTED, "repeats = 3"), home / "out").path


def digest(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: hashlib.sha256(path.read_bytes()).digest() for path in files}


def test_the_same_method_gives_the_live_results_after_a_stop_too(measured, tmp_path):
    with pytest.raises(KeyboardInterrupt):
        reestimate(measured, tmp_path, jobs=1, observers=[Interrupter(1)])
    reestimate(measured, tmp_path, jobs=1)
    assert rows(tmp_path) == rows(measured)


def test_another_method_leaves_the_campaign_untouched(measured, tmp_path, isac):
    before = digest(measured)
    command = ("reestimate", measured, "--jobs", 1, "--method", "ab2fm", "--paths", 2)
    assert isac(*command, "--out", tmp_path)[0] == 0
    assert [row["method"] for row in rows(tmp_path)] == ["ab2fm"] * 6
    assert "different plan" in isac(*command, "--out", measured)[2]
    assert "its re-estimation changed" in isac("reestimate", measured, "--out", tmp_path)[2]
    assert digest(measured) == before
    with pytest.raises(InputError, match=f"no samples; give {measured}"):
        reestimate(tmp_path, tmp_path / "again")


def test_a_later_calibration_fixes_the_angles(measured, tmp_path):
    point = load_campaign(measured.parent / "plan.toml").point(1)
    record = calibrate(point.setup, 10, scene=point.scene)
    reestimate(measured, tmp_path, calibration=record, jobs=1)
    assert all(abs(float(angle) - 10) > 2 for angle in column(measured, "aoa_deg"))
    assert list(map(float, column(tmp_path, "aoa_deg"))) == pytest.approx([10] * 3, abs=0.3)


def test_a_damaged_recording_fails_its_own_point_until_it_is_restored(measured, tmp_path):
    copy = shutil.copytree(measured, tmp_path / "copy")
    name = "points/000002/recording.sigmf-data"
    (copy / name).write_bytes(b"")
    reestimate(copy, tmp_path / "out", jobs=1)
    assert column(tmp_path / "out", "status") == ["ok", "failed", "ok"]
    assert column(tmp_path / "out", "error")[1].startswith("recording.sigmf-data: is cut")
    shutil.copy(measured / name, copy / name)
    assert not reestimate(copy, tmp_path / "out", jobs=1).failures()


def test_a_users_estimator_gets_a_new_folder_once_its_code_has_changed(measured, tmp_path):
    module = tmp_path / "changing_estimator.py"
    code = """from isac.testbed.estimator import Estimate, PathEstimate
def estimate(frames, paths):
    return Estimate((PathEstimate("los", {}),))"""
    module.write_text(code.format(11.5))
    with chdir(tmp_path):
        reestimate(measured, "out", method="changing_estimator:estimate", jobs=1)
        assert column(tmp_path / "out", "aoa_error_deg") == ["1.5"] * 3
        module.write_text(code.format(12.25))
        with pytest.raises(InputError, match="its code changed"):
            reestimate(measured, "out", method="changing_estimator:estimate", jobs=1)


def test_two_dask_workers_give_the_serial_result(measured, tmp_path):
    reestimate(measured, tmp_path / "serial", method="ab2fm", jobs=1)
    with local_cluster(2) as cluster:
        reestimate(measured, tmp_path / "dask", method="ab2fm", dask=cluster.scheduler_address)
    assert column(tmp_path / "dask", "status") == ["ok"] * 3
    assert rows(tmp_path / "dask") == rows(tmp_path / "serial")


def test_dead_workers_end_it_with_a_message_and_it_resumes(measured, tmp_path, monkeypatch, isac):
    def lose_the_worker(client, *arguments, **options):
        cluster.scale(0)
        cluster.sync(cluster._correct_state)
        return submit(client, *arguments, **options)

    submit = distributed.Client.submit
    monkeypatch.setattr(distributed.Client, "submit", lose_the_worker)
    monkeypatch.setattr("isac.testbed.campaign.cluster._PATIENCE_S", 1.5)
    with local_cluster(1) as cluster:
        command = ("reestimate", measured, "--out", tmp_path, "--dask", cluster.scheduler_address)
        status, _, said = isac(*command)
        assert (status, "lost its workers" in said, "command resumes" in said) == (1, True, True)
        assert "has no workers" in isac(*command)[2]
    reestimate(measured, tmp_path, jobs=1)
    assert rows(tmp_path) == rows(measured)
