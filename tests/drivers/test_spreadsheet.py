import pytest

from isac.drivers.support.spreadsheet import parse_number, read_rows


@pytest.mark.parametrize("separator", ["\t", ";", "|", " "])
def test_rows_keep_their_lines_and_decimal_commas(tmp_path, separator):
    text = "Take\n\ntime x y\n0,5 −1,25 '2\n".replace(" ", separator)
    (tmp_path / "take.csv").write_text(text, "utf-16")
    *above, (line, cells) = read_rows(tmp_path / "take.csv")
    assert above == [(1, ["Take"]), (3, ["time", "x", "y"])]
    assert (line, list(map(parse_number, cells))) == (4, [0.5, -1.25, 2])


@pytest.mark.parametrize("text", ["", "nan", "1,234.5", "3 mm"])
def test_a_cell_without_a_plain_number_is_refused(text):
    with pytest.raises(ValueError, match="is not a number"):
        parse_number(text)
