import contextlib

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from isac.drivers import InputError
from isac.drivers.emulator import load_scene
from isac.drivers.support.textfile import decode

TEXT = 'snr_db = 12.5  # café\n[source]\nkind = "tone"\n[[path]]\naoa_deg = 21\ndelay_s = 7e-8\n'


@pytest.fixture
def read(tmp_path):
    def read(data):
        path = tmp_path / "room.toml"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return load_scene(path)

    return read


@pytest.mark.parametrize(
    "saved",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        b"\xfe\xff" + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-32"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace(" ", "\N{NO-BREAK SPACE}"),
        TEXT.upper(),
        TEXT.replace("café", "±21°").encode("cp1252"),
        TEXT.replace("café", "部屋").encode("shift_jis"),
    ],
)
def test_files_as_people_save_them_read_the_same(read, saved):
    scene = read(saved)
    assert (scene.snr_db, scene.source.kind, scene.path[0].delay_s) == (12.5, "tone", 7e-8)


@pytest.mark.parametrize(
    ("saved", "message"),
    [
        (TEXT.replace("12.5", "12,5"), "line 1.*decimals with a point"),
        (TEXT.replace("12.5", '"12,5"'), "snr_db: '12,5' has a comma"),
        (TEXT.replace("12.5", "12 dB"), "leave the unit out"),
        (TEXT.replace("12.5", "nan"), "snr_db: should be a finite number"),
        (TEXT.replace("12.5", "true"), "snr_db: true or false"),
        (TEXT.replace("aoa_deg", "aoa_dge"), r"path\[1\]: unknown key 'aoa_dge'.*'aoa_deg'"),
        (TEXT.replace("aoa_deg = 21\n", ""), r"path\[1\].aoa_deg: missing"),
        (TEXT.replace("7e-8", "70"), r"path\[1\].delay_s: .*write 70 ns as 70e-9"),
        (TEXT.replace("[[path]]", "[path]"), r"write \[\[path\]\]"),
        ("SNR_DB = 3\n" + TEXT, "stands twice"),
        (TEXT.replace("tone", "tône").encode("cp1252"), "source.kind: .*found 'tône'"),
        (TEXT.replace("21", "21°").encode("cp1252"), "line 5.*leave the unit out"),
        (TEXT + "snr_db = 3", r"path\[1\]: 'snr_db' is a top-level key; move it above"),
        (TEXT.replace("é", "e").encode("utf-16-le"), "no byte-order mark"),
        ("", "is empty"),
        ("#" * (1 << 21), "over 1 MiB"),
        ("a = " + "[" * 50_000, "nested too deeply"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_mistake_is_named_with_its_file_and_fix(read, saved, message):
    with pytest.raises(InputError, match=f"room.toml: .*{message}"):
        read(saved)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, len(TEXT)), st.integers(0, 12), st.binary(max_size=8) | st.text().map(str.encode)
)
def test_no_damage_gives_anything_but_a_scene_or_an_input_error(read, at, cut, noise):
    data = TEXT.encode()
    with contextlib.suppress(InputError):
        assert abs(read(data[:at] + noise + data[at + cut :]).snr_db) <= 200


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@settings(max_examples=40)
@given(st.text(st.characters(codec="utf-8", categories=["L", "N", "P", "S"])))
def test_text_is_read_as_it_was_written(encoding, letters):
    written = f"21° {letters}".encode(encoding, errors="ignore")
    assert decode(written, "file") == written.decode(encoding)
