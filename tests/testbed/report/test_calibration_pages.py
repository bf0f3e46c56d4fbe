"""The calibration's page and the pattern's, in a browser."""

from datetime import UTC, datetime

import pytest

from isac.calibration.record.health import judge
from isac.drivers.emulator import Scene
from isac.testbed import calibrate
from isac.testbed.report.calibration.pattern import write_pattern
from isac.testbed.report.calibration.summary import write_report
from isac.testbed.sensing.calibrating import measure_pattern
from tests.benches import emulated

SOURCE = [{"aoa_deg": 10}]


def widths(page, path):
    """Open the page on a wide screen and on a phone. Neither may need scrolling sideways."""
    page.goto(path.as_uri())
    for width in (1280, 390):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        yield page.inner_text("body")


def test_the_verdict_names_weak_elements_and_a_weak_chain_and_no_row_is_hidden(page, tmp_path):
    gains_db = [-10 if number in (3, 12) else 0 for number in range(1, 17)]
    scene = Scene(snr_db=25, path=SOURCE, array={"element_gain_db": gains_db, "chain_gain_db": -15})
    setup = emulated()
    record = calibrate(setup, 10, scene=scene)
    assert [null.chain for null in record.nulls] == [0]  # The converter rounds the other to zero.
    write_report(record, setup.describe().array, tmp_path / "board.html")
    for text in widths(page, tmp_path / "board.html"):
        verdict = page.get_by_text("Elements 3 and 12 are weak; chain 1 is weak")
        assert verdict.bounding_box()["y"] < 400
        assert "Elements 3 and 12 are 10 dB and 10 dB below" in text
        assert "Chain 1 is 15 dB below chain 0" in text
        assert "the element's errors" in text
        assert "after ± is one standard deviation" in text
        table = page.locator("table", has_text="Phase (°)")
        assert table.locator("tbody tr:visible").count() == 32
        assert table.locator("tr", has_text="weak").count() == 4
        assert table.evaluate("t => t.parentNode.scrollHeight <= t.parentNode.clientHeight + 1")


@pytest.mark.parametrize(
    ("errors", "level", "headline"),
    [
        ({"element_gain_db": [0, -3, -1, -5]}, "good", "No element or chain is weak"),
        ({"dead_elements": [2]}, "bad", "Element 2 is dead"),
        (
            {"chain_gain_db": 8, "chain_delay_s": 2e-7},
            "caution",
            "Chain 0 is weak; chain 1 is late",
        ),
    ],
)
def test_other_verdicts(errors, level, headline):
    setup = emulated(array={"elements": 4})
    health = judge(calibrate(setup, 10, scene=Scene(path=SOURCE, array=errors)))
    assert (health.level, health.headline) == (level, headline)


def test_the_pattern_page_names_its_date_and_board_and_explains_its_figures(page, tmp_path):
    setup, before = emulated(array={"elements": 4}), datetime.now(UTC).replace(microsecond=0)
    cut = measure_pattern(setup, 10, scene=Scene(path=SOURCE), span_deg=60, step_deg=6)
    write_pattern(cut, tmp_path)
    assert before <= cut.measured_at <= datetime.now(UTC)
    for text in widths(page, tmp_path / "pattern.html"):
        assert f"{cut.measured_at:%Y-%m-%d %H:%M} UTC" in text
        assert "emulated 4-element full array" in text
        assert "Pointing error is the angle from" in text
