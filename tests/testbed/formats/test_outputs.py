"""No output destroys what cannot be made again."""

import errno
from contextlib import closing
from pathlib import Path

import pytest

from isac.drivers import InputError
from isac.drivers.support import storage
from isac.testbed import timeline
from isac.testbed.formats.csv_table import CsvTable
from tests.benches import emulated


def add(path, *rows):
    with closing(CsvTable(path, "abcd")) as table:
        for row in rows:
            table.append([dict(zip("abcde", row, strict=False))])


@pytest.mark.parametrize(
    ("earlier", "added"),
    [
        (b"", b"a,b,c,d\r\n1,2,3,4\r\n"),
        (b"a,b,c,d\r\n0,0,0,0\r\n", b"1,2,3,4\r\n"),
        (b"\xef\xbb\xbfa,e,c,b\n0,M\xfcller,0,0", b"\r\n1,,3,2\r\n"),
    ],
    ids=["empty", "ours", "edited"],
)
def test_a_table_keeps_its_rows_and_the_users_columns(tmp_path, earlier, added):
    (path := tmp_path / "day.csv").write_bytes(earlier)
    add(path, (1, 2, 3, 4, 5))
    assert path.read_bytes() == earlier + added


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"a,x\n1,2\n", "not a table of this kind"),
        (bytes(range(256)), "not a table of this kind"),
        (b"a;b;c;d\n1,5;2;3;4\n", "another separator"),
        ("a,b,c,d\n".encode("utf-16"), "or encoding"),
    ],
)
def test_other_files_are_refused_also_if_they_appear_later(tmp_path, content, words):
    table = CsvTable(path := tmp_path / "day.csv", "abcd")
    path.write_bytes(content)
    for attempt in (lambda: table.append([{}]), lambda: CsvTable(path, "abcd")):
        with pytest.raises(InputError, match=words):
            attempt()
    assert path.read_bytes() == content


def test_a_full_disk_leaves_a_table_as_it_was(tmp_path, monkeypatch):
    def full(file, data):
        file.write(data[:3])
        raise OSError(errno.ENOSPC, "No space left on device")

    add(tmp_path / "old.csv", "1234")
    before = (tmp_path / "old.csv").read_bytes()
    monkeypatch.setattr(storage, "write_all", full)
    for name in ("old.csv", "new.csv"):
        with pytest.raises(OSError, match=f"No space.*{name}"):
            add(tmp_path / name, "5678")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_each_run_that_finds_its_table_held_keeps_its_rows(tmp_path, monkeypatch):
    def opening(path, mode="r", *arguments, opened=Path.open, **options):
        if path.name == "day.csv" and "r" not in mode:
            raise PermissionError(13, "Access is denied")
        return opened(path, mode, *arguments, **options)

    add(tmp_path / "day.csv", "0000")
    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", opening)
        patch.setattr(storage, "PATIENCE_S", 0)
        add(tmp_path / "day.csv", "1111")
        add(tmp_path / "day.csv", "2222")
    add(tmp_path / "day.csv", "3333")
    assert sorted(path.read_text()[-2] for path in tmp_path.iterdir()) == ["1", "2", "3"]


def test_a_new_file_does_not_replace_one_that_appeared_meanwhile(tmp_path):
    path = tmp_path / "a.npz"
    with pytest.raises(InputError, match="already exists"), storage.creating(path):
        path.write_text("theirs")
    assert [each.read_text() for each in tmp_path.iterdir()] == ["theirs"]


@pytest.mark.parametrize("suffix", [".png", ".svg", ".pdf"])
def test_a_drawn_timeline_is_marked_and_replaces_no_other_picture(tmp_path, suffix):
    timeline(emulated(sensing={"s_frames": 1, "c_frames": 8}), draw=tmp_path / f"ours{suffix}")
    storage.check_replaceable(tmp_path / f"ours{suffix}", b"isac timeline", "a timeline")
    (photo := tmp_path / f"photo{suffix}").write_text("the bench")
    with pytest.raises(InputError, match="is not a timeline"):
        timeline(emulated(), draw=photo)
    assert photo.read_text() == "the bench"


def test_a_generated_bench_file_is_kept_once_it_is_edited(tmp_path):
    path = tmp_path / "bench.toml"
    assert [storage.write_generated(path, f"port = {n}\n") for n in (1, 2)] == [None, None]
    path.write_text(edited := path.read_text() + "gain_db = 3\n")
    assert storage.write_generated(path, "port = 3\n").read_text() == edited
