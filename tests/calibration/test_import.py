import sys
from contextlib import suppress

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

from experiments.benchmarks.calibration.boards import split_bench
from isac.calibration import import_table, import_touchstone, load_calibration
from isac.drivers import InputError
from isac.testbed.cli import main

BENCH = split_bench().describe()
GAIN_DB = np.array([0, -1.25, 0.5, 0, -2, 0.75, -1, -1.5])
PHASE_DEG = np.array([0, 12.5, -7, 3.25, 118, 121.5, -129, 143])
DELAY_S = 1e-12 * np.array([0, 20, -30, 5, 400, 410, 380, 390])
TRUTH = 10 ** (GAIN_DB / 20) * np.exp(1j * np.radians(PHASE_DEG))
ROWS = [
    [str(n + 1), f"{g:g}", f"{p:g}"]
    for n, (g, p) in enumerate(zip(GAIN_DB, PHASE_DEG, strict=True))
]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("table") / "board.csv"


def relative(record):
    response = record.response.sum(axis=0)
    return response / response[0]


@given(
    separator=st.sampled_from([",", ";", "\t", "|", " ", ", "]),
    mark=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from([[], ["sep=;"], ["Gain and phase, board Nº 2", ""], ["Gain, phase"]]),
    below=st.sampled_from([[], ["", "Mean"]]),
    headings=st.sampled_from(
        [["element", "gain_db", "phase_deg"], ["ELEMENT", "Gain (dB)", "Phase (°)"]]
    ),
    order=st.permutations(range(3)),
    rows=st.permutations(ROWS),
)
def test_a_table_is_read_however_it_was_saved(
    file, separator, mark, encoding, ending, above, below, headings, order, rows
):
    quote = '"' if mark in separator else ""
    cells = [headings, *([f"{quote}{c.replace('.', mark)}{quote}" for c in row] for row in rows)]
    lines = [separator.join(row[column] for column in order) for row in cells]
    file.write_bytes(ending.join([*above, *lines, *below]).encode(encoding))
    assert relative(import_table(file, BENCH)) == pytest.approx(TRUTH)


def write(file, heading, rows):
    file.write_text("\n".join([heading, *(",".join(map(str, row)) for row in rows)]), "utf-8")
    return file


def test_other_units_numberings_and_meanings(file):
    rows = [(f"Rx {n}", abs(value), np.angle(value)) for n, value in enumerate(TRUTH)]
    write(file, "Channel,Magnitude,Phase\n,linear,rad", rows)
    assert relative(import_table(file)) == pytest.approx(TRUTH)
    assert relative(import_table(file, corrections=True)) == pytest.approx(1 / TRUTH)
    rows = [(n, g.replace("-", "−") + " dB", p + "°") for n, g, p in ROWS]
    assert relative(import_table(write(file, "#,gain,phase", rows))) == pytest.approx(TRUTH)


@pytest.mark.parametrize(
    ("heading", "gain", "phase"),
    [
        ("Element,S21 (dB),S21 phase (deg)", GAIN_DB, PHASE_DEG),
        ("Port,|S21| [dB],S21 [°]", GAIN_DB, PHASE_DEG),
        ("Rx,Power (dBm),Δφ (rad)", GAIN_DB - 40, np.radians(PHASE_DEG)),
        ("Antenna no.,Insertion loss (dB),Phase (deg)", 3 - GAIN_DB, PHASE_DEG),
        ("element,gain_correction_db,phase_correction_deg", -GAIN_DB, -PHASE_DEG),
    ],
)
def test_headings_say_what_the_numbers_mean(file, heading, gain, phase):
    rows = list(zip(range(1, 9), gain, phase, strict=True))[::-1]
    record = import_table(write(file, heading, rows))
    assert relative(record) == pytest.approx(TRUTH)
    assert all(repr(name) in record.notes[0] for name in heading.split(","))
    assert "gains of 0, -1.25, 0.5, 0, -2, 0.75, -1, -1.5 dB" in record.notes[1]


@pytest.mark.parametrize("corrections", [False, True])
def test_a_linear_gain_of_zero_is_a_dead_element(file, corrections):
    rows = [(n, 0 if n == 3 else 0.9, 0) for n in range(1, 9)]
    write(file, "element,gain_linear,phase_deg", rows)
    assert import_table(file, corrections=corrections).dead_elements == (3,)


@pytest.mark.parametrize("heading", ["Corrections: none\nf,Nr,Betrag,Winkel", ""])
def test_the_user_names_the_columns(file, heading, capsys):
    write(file, heading, [(10.25, *row) for row in ROWS])
    line = f"import-calibration {file} --columns skip,element,gain_db,phase_deg --out {file}.json"
    with pytest.raises(SystemExit, match="0"):
        main(line.split())
    assert relative(load_calibration(f"{file}.json")) == pytest.approx(TRUTH)
    assert "phases of 0, 12.5, -7, " in capsys.readouterr().out


@pytest.mark.parametrize(
    ("heading", "rows", "words"),
    [
        ("1,2,3", ROWS, "no line names the columns"),
        ("element,gain_db,phase_deg", ROWS[:7], "no row for element 8"),
        ("element,gain_db,phase_deg", [*ROWS, ROWS[2]], "line 10: element: 3 stands twice"),
        ("element,gain_db,phase_deg", [*ROWS, [9, 0, 0]], "only 8 elements"),
        ("element,gain_db,phase_deg", [[1, "0,5", 3]], "line 2 has 4 cells.*decimal commas"),
        ("element,gain_db,phase_deg", [[1, "#DIV/0!", 3]], "2: gain_db: '#DIV/0!' is not a"),
        ("element,gain,phase_deg", [[1, 0.9, 3]], "decibels or amplitudes"),
        ("element,gain_db,phase", [[1, 0.9, 3]], "degrees or radians"),
        ("element,gain,phase_deg", [[1, 1, 3], [2, 0, 3]], "decibels or amplitudes"),
        ("element,gain_db,Phase Δφ", ROWS, "degrees or radians"),
        ("element,gain_db,phase_deg", [[1, 0, "1 rad"]], "is in degrees and radians"),
        ("element,power_linear,phase_deg", [[1, 1, 3]], "decibels or amplitudes"),
        ("element,Power (mW),phase_deg", ROWS, "'Power .mW.' holds numbers.*--columns"),
        ("element,gain_db,Phase lag (deg)", ROWS, "'Phase lag .deg.' holds numbers"),
        ("Patch,gain_db,phase_deg", ROWS, "'Patch' holds numbers"),
        ("gain_db,phase_deg", [row[1:] for row in ROWS], "no column gives the elements' numbers"),
        ("element,loss_db,phase_deg", ROWS, "a negative loss"),
        ("element,gain_db,phase_correction_deg", ROWS, "another heading speaks of corrections"),
        ("Corrections\nelement,gain_db,phase_deg", ROWS, "title speaks of corrections"),
        ("element,phase_deg,phase_rad", ROWS, "both 'phase_deg' and 'phase_rad'"),
    ],
)
def test_an_unclear_table_is_refused_with_the_cause(file, heading, rows, words):
    with pytest.raises(InputError, match=f"board.csv: .*{words}"):
        import_table(write(file, heading, rows), BENCH)


@given(st.data())
def test_a_damaged_table_gives_a_record_or_a_message(file, data):
    whole = bytearray(write(file, "element,gain_db,phase_deg", ROWS).read_bytes())
    place = data.draw(st.integers(0, len(whole) - 1))
    whole[place : place + 1] = data.draw(st.binary(max_size=3))
    file.write_bytes(whole)
    with suppress(InputError):
        assert np.isfinite(import_table(file).response).all()


FINE_GHZ = np.linspace(9.9, 10.6, 68)


def network(ports, ways, ripple=0, ghz=FINE_GHZ, delay_s=DELAY_S, leakage=1e-3):
    """``ways`` maps each (to, from) pair of ports to an element, behind 12.3 ns of cable."""
    frequency = skrf.Frequency.from_f(ghz, unit="GHz")
    matrix = np.full((len(ghz), ports, ports), leakage, dtype=complex)
    for (to, source), element in ways.items():
        turns = (frequency.f - 10.25e9) * (delay_s[element] + 12.3e-9)
        echo = 1 + ripple * np.exp(2j * np.pi * (frequency.f * 8e-9 + element / 3))
        matrix[:, to, source] = TRUTH[element] * np.exp(-2j * np.pi * turns) * echo
    return skrf.Network(frequency=frequency, s=matrix)


@pytest.mark.parametrize(("form", "way"), [("db", (1, 0)), ("ri", (0, 1))])
def test_a_folder_of_two_port_files_holds_across_a_band(tmp_path, form, way):
    for element in range(8):
        network(2, {way: element}).write_touchstone(f"rx{element + 5}", tmp_path, form=form)
    record = import_touchstone(tmp_path, BENCH, (10e9, 10.5e9))
    assert relative(record) == pytest.approx(TRUTH)
    assert relative(record.at(10.5e9)) == pytest.approx(TRUTH * np.exp(-0.5e9j * np.pi * DELAY_S))


def folder(path, names=None, ways=((1, 0),) * 8, **options):
    for element, name in enumerate(names or [f"el{n}" for n in range(1, 9)]):
        network(2, {ways[element]: element}, **options).write_touchstone(name, path)
    return path


def test_cables_that_turn_by_half_a_cycle_between_points_do_no_harm(tmp_path):
    folder(tmp_path, ghz=np.arange(10.03, 10.5, 0.04))
    assert relative(import_touchstone(tmp_path, BENCH)) == pytest.approx(TRUTH)


def test_segments_may_share_a_frequency_and_a_point_on_the_carrier_is_enough(tmp_path):
    for file in folder(tmp_path, ghz=[6, 10.25, 24]).iterdir():
        *above, middle, last = file.read_text().splitlines()
        file.write_text("\n".join([*above, middle, middle, last]))
    assert relative(import_touchstone(tmp_path, BENCH)) == pytest.approx(TRUTH)


@pytest.mark.parametrize("name", ["{time}_el{n}", "2026-01-05 {time} {n}", "{count}_Rx_{n}"])
def test_the_element_is_found_among_other_numbers_in_a_name(tmp_path, name):
    names = [name.format(n=n, time=101500 - 7 * n, count=9 - n) for n in range(1, 9)]
    assert relative(import_touchstone(folder(tmp_path, names), BENCH)) == pytest.approx(TRUTH)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"ghz": [5.8, 5.9, 24, 24.1]}, "no point from 5.9 to 24 GHz"),
        ({"ghz": [10.2, 10.3]}, "no point from 10.2 to 10.3 GHz"),
        ({"ghz": [10.23, 10.27], "delay_s": 40 * DELAY_S}, "change too quickly"),
        ({"ghz": np.arange(10.03, 10.5, 0.04), "ripple": 0.2}, "change too quickly"),
        ({"names": [f"trace_10150{n}" for n in range(8)]}, "name them el1 to el8"),
        ({"names": [f"{9 - n}_{n}" for n in range(1, 9)]}, "name them el1 to el8"),
        ({"names": [f"{n}_el{min(n, 7)}" for n in range(1, 9)]}, "name them el1 to el8"),
        ({"ways": [(1, 0)] * 7 + [(0, 1)]}, "element 8 passes its signal in the other direction"),
        ({"leakage": 0.7}, "S21 and S12 are both strong.*--sum-port"),
    ],
)
def test_files_that_do_not_determine_the_elements_are_refused(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        import_touchstone(folder(tmp_path, **options), BENCH)


@pytest.mark.parametrize("leakage", [1e-3, 0.5])
def test_the_sum_is_found_when_it_drives_the_elements_or_else_it_is_asked_for(tmp_path, leakage):
    ways = {(n, 8): n for n in range(8)} | {(8, n): n for n in range(8) if leakage > 0.1}
    network(9, ways, ghz=[10.25], leakage=leakage).write_touchstone("board", tmp_path)
    if leakage > 0.1:
        with pytest.raises(InputError, match=r"no port stands out.*--sum-port"):
            import_touchstone(tmp_path, BENCH)
    record = import_touchstone(tmp_path, BENCH, sum_port=9 if leakage > 0.1 else None)
    assert relative(record) == pytest.approx(TRUTH)


def test_one_file_with_a_port_for_each_element_is_imported_by_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    network(9, {(0, element + 1): element for element in range(8)}).write_touchstone("board")
    (tmp_path / "b.toml").write_text(
        'array = {driver = "emulator", elements = 8, wiring = "split"}\nradio.carrier_hz = 10.25e9'
    )
    with pytest.raises(SystemExit, match="0"):
        main(["import-calibration", "board.s9p", "--bench", "b.toml", "--out", "board.json"])
    assert relative(load_calibration("board.json")) == pytest.approx(TRUTH)


def test_unusable_touchstone_files_are_named(tmp_path, monkeypatch):
    network(9, {(8, n): n for n in range(8)}, ripple=0.2).write_touchstone("room", tmp_path)
    (tmp_path / "text.s9p").write_text("no numbers")
    for name, band_hz, words in (
        ("room.s9p", (10e9, 10.5e9), "rms from a gain slope"),
        ("room.s9p", (9e9, 10.5e9), "does not reach 9 GHz"),
        ("text.s9p", None, "is not a Touchstone file"),
        (".", None, "has 2 Touchstone files"),
    ):
        with pytest.raises(InputError, match=words):
            import_touchstone(tmp_path / name, BENCH, band_hz)
    monkeypatch.setitem(sys.modules, "skrf.io.touchstone", None)
    with pytest.raises(InputError, match=r"isac-testbed\[touchstone\]"):
        import_touchstone(tmp_path / "room.s9p", BENCH)
