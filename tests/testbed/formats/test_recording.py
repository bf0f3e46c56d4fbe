import hashlib
import json
import os
import re
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pytest
import sigmf

from isac.drivers import DeviceError, InputError
from isac.drivers.emulator.devices import EmulatedReceiver
from isac.testbed import estimate, load_frames, sense
from isac.testbed.formats.recording import open_recording
from isac.testbed.formats.run_folder import read_truth
from tests.benches import ROOM, assert_found, emulated

SAMPLE = Path(__file__).parents[2] / "samples" / "run-1"
META, DATA = "recording.sigmf-meta", "recording.sigmf-data"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    sense(emulated(), folder)
    return folder


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def test_sigmf_validates_it_and_reads_the_same_samples(run):
    theirs, ours = sigmf.fromfile(str(run / META)), open_recording(run)
    theirs.validate()
    assert len(theirs.get_captures()) == 32 + 12 + 48
    assert all({"core:global_index", "core:datetime"} <= c.keys() for c in theirs.get_captures())
    burst, span = ours.stages[2].spans[5]
    samples = theirs.read_samples(burst.sample_start + span.start, span.stop - span.start)
    np.testing.assert_array_equal(samples.T * 32768, ours.read([(burst, span)])[0] * 2048)
    assert theirs.get_global_field("isac:run")["emulated"] is True


@pytest.mark.parametrize("name", [META, DATA, "recording"])
def test_the_recording_alone_is_enough(run, name):
    for extra in ("truth.json", "results.jsonl"):
        (run / extra).unlink()
    (result,) = estimate(run / name)
    assert_found(result, ROOM)


def test_a_run_stored_in_format_1_opens_whole():
    (result,) = estimate(SAMPLE)
    assert_found(result, read_truth(SAMPLE), hz=20, ns=2)
    assert result.link.bit_errors == 0


@pytest.mark.parametrize(
    ("error", "ended"),
    [(KeyboardInterrupt(), "interrupted"), (DeviceError("gone"), "failed: gone")],
)
def test_a_run_that_is_cut_short_stays_readable(tmp_path, monkeypatch, error, ended):
    capture, calls = EmulatedReceiver.capture, iter(range(32 + 12 + 40))

    def failing(self, burst):
        if next(calls, None) is None:
            raise error
        return capture(self, burst)

    monkeypatch.setattr(EmulatedReceiver, "capture", failing)
    with pytest.raises(type(error)):
        sense(emulated(), tmp_path)
    sigmf.fromfile(str(tmp_path / META)).validate()
    (result,) = estimate(tmp_path)
    assert_found(result, ROOM)
    assert f"the run did not finish ({ended})" in result.warnings


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda meta: meta["global"].update({"isac:format": 3}), "isac:format: is 3.*upgrade"),
        (lambda meta: meta["global"].pop("isac:format"), "isac:format: missing"),
        (lambda meta: meta["global"].update({"core:datatype": "cf32_le"}), "core:datatype"),
        (lambda meta: meta["captures"][3].pop("core:global_index"), r"\[4\].core:global_index"),
        (lambda meta: meta["captures"][3].update({"isac:stage": 9}), "names no stage"),
        (lambda meta: meta["captures"][40]["isac:spans"].pop(), "part of a frame"),
        (lambda meta: meta["global"]["isac:stages"][1]["gain_codes"].pop(), "codes do not fit"),
        (lambda meta: meta["global"].update({"core:offset": 8}), "core:offset"),
        (lambda meta: meta["global"].update({"core:metadata_only": True}), "core:metadata_only"),
        (lambda meta: meta["global"].update({"core:sha512": "0" * 128}), "core:sha512"),
        (lambda meta: meta["global"].update({"core:dataset": "../x"}), "core:dataset"),
        (lambda meta: meta["global"].update({"core:sample_rate": 1e6}), "core:sample_rate"),
        (lambda meta: meta["captures"][5].update({"core:frequency": 1e9}), "core:frequency"),
    ],
)
def test_damaged_metadata_is_named(run, damage, message):
    meta = json.loads((run / META).read_text())
    damage(meta)
    (run / META).write_text(json.dumps(meta))
    with pytest.raises(InputError, match=f"{META}: .*{message}"):
        list(estimate(run))


@pytest.mark.parametrize(("name", "kept"), [(META, -999), (DATA, 999)])
def test_a_file_that_is_cut_beyond_use_is_named(run, name, kept):
    os.truncate(run / name, kept % (run / name).stat().st_size)
    with pytest.raises(InputError, match=f"{name}: is cut"):
        list(estimate(run))


def test_the_complete_bursts_of_a_cut_recording_are_kept(run):
    os.truncate(run / DATA, (run / DATA).stat().st_size - 8)
    (result,) = estimate(run)
    assert_found(result, ROOM)
    assert "the last 1 of 92 bursts are lost" in result.warnings[0]


def test_a_cut_within_a_later_search_is_told_with_the_cycle_before(tmp_path):
    sense(emulated(), tmp_path, method="ab2fm", duration_s=0.03)
    search = open_recording(tmp_path).stages[3].bursts[2]
    os.truncate(tmp_path / DATA, 8 * search.sample_start)
    (result,) = estimate(tmp_path)
    assert "bursts are lost" in result.warnings[0]


def test_an_archive_that_sigmf_made_gives_the_same_result(run, tmp_path):
    sigmf.fromfile(str(run / META)).archive(str(tmp_path / "shared.sigmf"))
    (packed,), (plain,) = estimate(tmp_path / "shared.sigmf"), estimate(run)
    assert (packed.paths, packed.warnings) == (plain.paths, ())


def test_a_cut_archive_keeps_its_complete_bursts_and_other_archives_are_named(run, tmp_path):
    def packed(*names):
        with tarfile.open(tmp_path / "a.sigmf", "w") as archive:
            for name in names:
                archive.add(run / Path(name).name.removeprefix("._"), name)
        return tmp_path / "a.sigmf"

    path = packed(f"a/._{META}", f"a/._{DATA}", f"a/{META}", f"a/{DATA}")
    os.truncate(path, path.stat().st_size - 20_000)
    assert "a.sigmf is cut" in open_recording(path).warnings[0]
    for names, words in [
        ([META], "lacks a file"),
        ([META, DATA, f"b/{META}", f"b/{DATA}"], "2 re"),
    ]:
        with pytest.raises(InputError, match=words):
            open_recording(packed(*names))
    path.write_text("text")
    with pytest.raises(InputError, match="not a SigMF archive"):
        open_recording(path)


def test_the_applied_weights_are_stored_for_other_readers(run):
    stored = np.array(json.loads((run / META).read_text())["global"]["isac:stages"][2]["weights"])
    recording = open_recording(run)
    applied = recording.header.bench.array.weights(recording.stages[2].codes)
    np.testing.assert_allclose(stored @ [1, 1j], applied, atol=1e-6)


def test_bytes_that_another_program_put_among_the_samples_are_passed_over(run):
    meta, data = json.loads((run / META).read_text()), (run / DATA).read_bytes()
    (plain,), at = estimate(run), 8 * meta["captures"][50]["core:sample_start"]
    (run / DATA).unlink()
    (run / "other.bin").write_bytes(shifted := b"h" * 44 + data[:at] + b"123" + data[at:] + b"end")
    meta["captures"][0]["core:header_bytes"], meta["captures"][50]["core:header_bytes"] = 44, 3
    meta["global"] |= {"core:dataset": "other.bin", "core:trailing_bytes": 3}
    meta["global"]["core:sha512"] = hashlib.sha512(shifted).hexdigest()
    (run / META).write_text(json.dumps(meta))
    (result,) = estimate(run)
    assert (result.paths, result.warnings) == (plain.paths, ())


def test_samples_that_were_shifted_without_a_word_are_refused(run):
    (run / DATA).write_bytes(b"h" * 44 + (run / DATA).read_bytes())
    with pytest.raises(InputError, match="44 bytes more than its bursts"):
        open_recording(run)


def test_a_run_that_ends_in_its_search_says_so(run):
    os.truncate(run / DATA, 8 * open_recording(run).stages[0].bursts[9].sample_start)
    with pytest.raises(InputError, match="before its first frame"):
        list(estimate(run))


def test_an_existing_run_is_never_overwritten(run):
    before = {path: path.read_bytes() for path in run.iterdir()}
    with pytest.raises(InputError, match="already exists"):
        sense(emulated(), run)
    assert {path: path.read_bytes() for path in run.iterdir()} == before


def test_the_extensions_document_defines_what_is_written(run):
    meta = json.loads((run / META).read_text())
    top, capture = meta["global"], meta["captures"][0]
    ours = {key for key in (*top, *capture) if key.startswith("isac:")}
    (declared,) = top["core:extensions"]
    page = (SAMPLE.parents[2] / "docs" / f"{declared['name']}.sigmf-ext.md").read_text("utf-8")
    defined = re.findall(r"^\| `([\w:]+)` \| (?:true|false) \|", page, re.MULTILINE)
    assert set(defined) == {"isac:indexed_bursts", *ours, *top["isac:run"], *top["isac:stages"][0]}
    assert page.splitlines()[0].endswith(f"v{declared['version']}")


def test_bursts_that_lost_samples_are_left_out(run):
    meta, samples = json.loads((run / META).read_text()), np.fromfile(run / DATA, "<i8")
    for capture in meta["captures"][32:38]:  # half of the S-frames lose the length of three slots
        burst = samples[capture["core:sample_start"] :][: capture["isac:length"]]
        burst[:] = np.roll(burst, -capture["isac:slots"][3][0])
        capture["isac:overflow"] = True
    samples.tofile(run / DATA)
    (run / META).write_text(json.dumps(meta))
    (result,) = estimate(run)
    assert_found(result, ROOM)
    assert "6 bursts are left out" in result.warnings[0]
    assert len(load_frames(run).s_symbols) == 6

    for capture in meta["captures"]:
        capture["isac:overflow"] = True
    (run / META).write_text(json.dumps(meta))
    assert next(estimate(run)).paths == ()


def test_the_early_times_of_a_live_run_in_format_1_are_not_given_as_utc(run):
    meta = json.loads((run / META).read_text())
    meta["global"]["isac:run"]["devices"]["receiver"]["settings"]["real_time"] = True
    for version in (1, 2):
        meta["global"]["isac:format"] = version
        (run / META).write_text(json.dumps(meta))
        assert (open_recording(run).stages[0].epoch is None) == (version == 1)
