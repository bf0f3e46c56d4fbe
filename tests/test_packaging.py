"""The wheel, built from a clean copy of the tree and used from outside it."""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("calibration", "drivers", "examples", "testbed")


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    tree = tmp_path_factory.mktemp("tree")
    for name in PACKAGES:
        shutil.copytree(ROOT / name, tree / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tree)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", str(tree)]
    subprocess.run(build, check=True, capture_output=True)
    return next((tree / "dist").glob("*.whl"))


@pytest.fixture(scope="module")
def installed(wheel, tmp_path_factory):
    """An environment with the wheel, which borrows our dependencies but not our checkout."""
    home = tmp_path_factory.mktemp("environment")
    venv.create(home, symlinks=True)
    python = home / "bin" / "python"
    install = ["--python", str(python), "install", "--no-deps", "--no-index", str(wheel)]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    site = Path(sysconfig.get_path("purelib", vars={"base": home}))
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    return home / "bin"


def run(command, folder):
    clean = {key: value for key, value in os.environ.items() if not key.startswith("PYT")}
    done = subprocess.run(command, cwd=folder, env=clean, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_the_wheel_holds_every_file_of_the_tree_under_one_namespace(wheel):
    tree = {
        f"isac/{path.relative_to(ROOT).as_posix()}"
        for name in PACKAGES
        for path in (ROOT / name).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info" not in name} == tree


def test_the_demo_runs_from_the_wheel_beside_a_users_own_modules(installed, tmp_path):
    for name in (*PACKAGES, "adi", "iio"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('imported')")
    where = "import isac.testbed as t; print(t.__file__)"
    assert str(installed.parent) in run([installed / "python", "-c", where], tmp_path)
    out = run([installed / "python", "-m", "isac.testbed.cli", "demo"], tmp_path)
    assert (out.count("moving"), out.count("static")) == (2, 1)
    assert (tmp_path / "isac-demo" / "report.html").read_text().count("<img") >= 4
    assert "isac-demo" in run([installed / "isac", "estimate", "isac-demo"], tmp_path)


def test_a_separate_project_uses_the_plugin_from_the_wheel(installed, tmp_path):
    shutil.copy(ROOT / "examples" / "test_room.py", tmp_path)
    assert " passed" in run([installed / "python", "-m", "pytest", "-q"], tmp_path)


def test_the_wheel_writes_a_bench_file_from_its_examples(installed, tmp_path):
    run([installed / "python", "-m", "isac.testbed.cli", "init", "phaser"], tmp_path)
    (written,) = tmp_path.glob("*.toml")
    assert written.read_text() == (ROOT / "examples" / "phaser.toml").read_text()
