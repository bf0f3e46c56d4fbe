import csv
import errno
import json
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import scipy.io
import typer

from isac.testbed import estimate
from isac.testbed.cli import main
from isac.testbed.cli.app import build
from isac.testbed.formats.recording import open_recording
from tests.benches import ROOM, assert_found

ISAC = [sys.executable, "-m", "isac.testbed.cli"]
BENCH = '[array]\ndriver = "emulator"\n[sensing]\ns_frames = 12\nc_frames = 48\nc_symbols = 8\n'


@pytest.fixture
def isac(capsys, tmp_path, monkeypatch):
    """Run a command in a folder that holds bench.toml; give its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ISAC_DEBUG", raising=False)
    (tmp_path / "bench.toml").write_text(BENCH)

    def run(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, *capsys.readouterr()

    return run


def test_json_is_a_line_for_each_good_input_and_a_bad_one_does_not_stop_the_rest(isac, tmp_path):
    status, live, _ = isac("sense bench.toml --out run --json --no-report")
    assert status == 0
    assert isac("export run --out frames.npz")[0] == 0
    (tmp_path / "bad.npz").write_text("no archive")
    status, out, err = isac("estimate frames.npz bad.npz run --json")
    lines = [json.loads(line) for line in out.splitlines()]
    assert (status, [line["input"] for line in lines]) == (1, ["frames.npz", "run"])
    assert err.startswith("isac: bad.npz: ")
    assert err.count("\n") == 1
    assert lines[1]["paths"] == json.loads(live)["paths"]
    assert [path["kind"] for path in lines[0]["paths"]] == ["los", "moving", "static", "moving"]


def test_the_table_gives_speeds_and_lengths_and_leaves_markup_alone(isac):
    _, out, _ = isac("sense bench.toml --out [red]run --no-report --method ab2fm")
    assert out.startswith("[red]run")
    row = next(line.split() for line in out.splitlines() if line.startswith("moving"))
    assert float(row[3]) == pytest.approx(212 * 3e8 / 26e9, abs=0.05)
    assert float(row[5]) == pytest.approx(133e-9 * 3e8, abs=0.2)


def test_precise_paths_fit_a_line_each_in_80_columns(isac, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    Path("sharp.toml").write_text(
        "snr_db = 35\n[[path]]\naoa_deg = 5\n"
        "[[path]]\naoa_deg = -38\ndelay_s = 305e-9\ndoppler_hz = -1450\npower_db = -10"
    )
    _, out, _ = isac("sense bench.toml --scene sharp.toml --out run --no-report")
    los, moving, blank = out.splitlines()[3:6]
    assert (los.split()[0], moving.count("±"), blank) == ("LoS", 3, "")


def test_the_timeline_is_printed_and_drawn_without_running(isac, tmp_path):
    status, out, _ = isac("timeline emulator --draw plan.png")
    assert status == 0
    assert "S-frames pilot 8 50 50 54,400 85 16.06" in " ".join(out.split())
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("sense missing.toml --out run", "missing.toml: cannot be read"),
        ("sense emulator --scene bench.toml --out run", "bench.toml: unknown key 'sensing'"),
        ("sense emulator --out bench.toml/run", "bench.toml/run: Not a directory; check the path"),
        ("sense emulator --out .", ".: already exists"),
        ("estimate .", ".: has no recording.sigmf-meta"),
        ("estimate run other --window 0", "window: 0 is no length of time"),
        ("estimate run --report no/x.html", "no/x.html: its folder does not exist"),
        ("timeline emulator --draw plan.doc", "plan.doc: end the name in one of .png"),
        ("waveform emulator --out bench.toml/x.npy", "bench.toml/x.npy: cannot be written"),
        ("serve emulator --listen 70000", "--listen: '70000' is not an address"),
    ],
)
def test_failure_is_one_line_and_a_status(isac, tmp_path, line, message):
    status, out, err = isac(line)
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert err.startswith(f"isac: {message}")
    assert not (tmp_path / "run").exists()


def test_sigterm_leaves_a_readable_recording(isac, tmp_path):
    command = [*ISAC, "sense", "bench.toml", "--out=run", "--json", "--duration=99"]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        first = json.loads(process.stdout.readline())
        process.terminate()
        _, err = process.communicate()
    assert process.returncode == 143
    assert err == "isac: interrupted; what was captured is readable in run\n"
    assert next(estimate(tmp_path / "run")).to_json()["paths"] == first["paths"]


def test_ctrl_c_is_the_ordinary_end_of_a_continuous_run(isac, monkeypatch):
    monkeypatch.setattr("isac.testbed.cli.terminal.print_result", raising(KeyboardInterrupt()))
    assert isac("sense bench.toml --out run --continuous --no-report") == (0, "", "")
    (result,) = estimate("run")
    assert (len(result.paths), result.warnings) == (4, ())


def raising(error):
    def fail(*_, **__):
        raise error

    return fail


def wrapped_interrupt():
    error = ImportError("initialization failed")
    error.__cause__ = KeyboardInterrupt()
    return error


@pytest.mark.parametrize(
    ("place", "error", "line", "said"),
    [
        ("cli.app.build", KeyboardInterrupt(), "demo", ""),
        ("sensing.preview.timeline", KeyboardInterrupt(), "timeline emulator", ""),
        ("sensing.preview.timeline", wrapped_interrupt(), "timeline emulator", ""),
        ("sensing.run.schedule_for", KeyboardInterrupt(), "demo", "; nothing was captured"),
    ],
)
def test_an_early_interrupt_is_one_true_line(isac, monkeypatch, place, error, line, said):
    monkeypatch.setattr(f"isac.testbed.{place}", raising(error))
    assert isac(line) == (130, "", f"isac: interrupted{said}\n")


def test_sigterm_during_the_report_says_that_the_run_is_kept(isac, monkeypatch):
    def terminate(*_, **__):
        assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr("isac.testbed.report.run.write_report", terminate)
    status, _, err = isac("sense bench.toml --out run")
    assert (status, err) == (143, "isac: interrupted; what was captured is readable in run\n")


def test_output_that_cannot_be_written_spoils_no_run_and_is_said_once(isac, monkeypatch):
    full = OSError(errno.ENOSPC, "No space left on device")
    monkeypatch.setattr("isac.testbed.cli.terminal.print_result", raising(full))
    said = "isac: No space left on device; make room, or use another disk\n"
    assert isac("sense bench.toml --out run") == (1, "", said)
    assert open_recording(Path("run")).ended == "complete"
    assert isac("estimate run run") == (1, "", said)


def test_an_unforeseen_error_names_its_input(isac, monkeypatch):
    monkeypatch.setattr("isac.testbed.analysis.pipeline.read_frames", raising(MemoryError()))
    _, _, err = isac("estimate a.npz b.npz")
    assert [line.split(": ")[1] for line in err.splitlines()] == ["a.npz", "b.npz"]


def test_every_help_page_is_in_the_manuals_notation(isac):
    names = list(typer.main.get_command(build()).commands)
    for name in [*names[:-1], "emulate phaser", "emulate sequencer"]:
        status, page, _ = isac(f"{name} --help")
        assert (status, re.findall(r"None|[<>{}]", page)) == (0, []), name
    assert "isac sense BENCH --out DIR [OPTIONS]" in isac("sense --help")[1]


def with_no_reader(*arguments):
    with subprocess.Popen(
        [*ISAC, *arguments], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as process:
        process.stdout.close()
        said = process.stderr.read()
    return process.returncode, said


def test_a_closed_pipe_costs_no_run_and_no_report(isac, tmp_path):
    status, said = with_no_reader("sense", "bench.toml", "--out=run")
    assert (status, said) == (0, "isac: the output was closed; going on to write the files\n")
    assert (tmp_path / "run" / "report.html").stat().st_size


def test_a_closed_pipe_is_an_ordinary_end_of_a_continuous_run(isac, tmp_path):
    command = ("sense", "bench.toml", "--out=run", "--continuous", "--no-report")
    assert with_no_reader(*command) == (0, "")
    assert open_recording(tmp_path / "run").ended == "complete"


def test_csv_has_the_paths_that_json_has_and_grows_with_each_run(isac, tmp_path):
    _, live, _ = isac("sense bench.toml --out =run --json --no-report --csv =run/paths.csv")
    paths = json.loads(live)["paths"]
    for _ in range(2):
        assert isac("estimate =run =run --csv again.csv")[0] == 0
    for name, inputs in (("=run/paths.csv", 1), ("again.csv", 4)):
        rows = list(csv.DictReader(Path(name).read_text().splitlines()))
        assert [float(row["aoa_deg"]) for row in rows] == [p["aoa_deg"] for p in paths] * inputs
        assert {row["input"] for row in rows} == {"'=run"}
    assert "bench.toml: exists, and is not a table" in isac("estimate =run --csv bench.toml")[2]
    assert Path("bench.toml").read_text() == BENCH
    for name in ("new/recording.sigmf-data", "new/results.jsonl", "new"):
        assert isac(f"sense bench.toml --out new --csv {name}")[0] != 0
        assert not Path("new").exists()


def test_an_export_has_the_frames_and_the_paths_of_every_cycle(isac):
    _, out, _ = isac("sense bench.toml --out run --json --no-report --method ab2fm --duration 0.03")
    cycles = [json.loads(line) for line in out.splitlines()]
    assert (isac("export run --out all.mat")[0], len(cycles) > 1) == (0, True)
    stored = scipy.io.loadmat("all.mat", squeeze_me=True)
    assert [len(stored[key]) / len(cycles) for key in ("s_symbols", "c_symbols")] == [12, 48]
    for key in ("kind", "aoa_deg", "delay_s"):
        assert list(stored[f"path_{key}"]) == [p[key] for cycle in cycles for p in cycle["paths"]]
    assert set(stored["path_time_s"]) == {cycle["time_s"] for cycle in cycles}
    assert_found(next(estimate("all.mat")), ROOM)
    samples = Path("run/recording.sigmf-data")
    samples.write_bytes(samples.read_bytes()[:-8])
    assert "bursts are lost" in isac("export run --out cut.npz --no-estimates")[2]


def test_short_help_and_completion(isac, monkeypatch):
    for command in ("", "sense", "emulate", "emulate phaser"):
        assert isac(f"{command} -h") == isac(f"{command} --help")
    assert "--install-completion" in isac("-h")[1]
    monkeypatch.setenv("_ISAC_COMPLETE", "complete_bash")
    for typed, offered in (("isac est", "estimate"), ("isac sense --keep f", "frames")):
        monkeypatch.setenv("COMP_WORDS", typed)
        monkeypatch.setenv("COMP_CWORD", str(typed.count(" ")))
        assert isac("")[1].split() == [offered]


def test_a_campaign_given_as_an_input_is_pointed_to_its_command(isac, samples):
    assert "use isac reestimate" in isac(f"estimate {samples / 'campaign-1'}")[2]


def test_noise_alone_has_no_link(isac):
    Path("noise.toml").write_text("snr_db = 15")
    status, out, _ = isac("sense bench.toml --scene noise.toml --out run --json")
    assert (status, json.loads(out)["paths"], json.loads(out)["link"]) == (0, [], None)


def test_help_imports_nothing_heavy():
    code = "import sys, isac.testbed.cli.app as a; a.build(); print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "pydantic", "matplotlib", "zmq", "adi"} & set(loaded.stdout.split())
