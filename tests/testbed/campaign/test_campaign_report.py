"""Users' text in the table and on the page, and what the figures are drawn from."""

import json

import numpy as np
import pytest

from isac.testbed.campaign import run_campaign
from isac.testbed.campaign.report.sweeps import result_arrays
from tests.testbed.campaign.rig import column, write_plan

NAME = "<script>alert(1)</script> & co"
LABELS = ['=HYPERLINK("x")', "<img src=x onerror=alert(2)>", " @a,b\n$\\frac{$", "-1+1 部屋"]


@pytest.fixture(scope="module", autouse=True)
def _small_pictures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("isac.testbed.report.rendering.DOTS_PER_INCH", 60)
        yield


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("labels")
    sweep = f'array.elements = 8\n[sweep]\n"label.<b>" = {json.dumps(LABELS)}\nsnr_db = [-5]'
    return run_campaign(write_plan(home, sweep, f'name = "{NAME}"'), home / "out")


def test_formulas_stay_text_in_the_table_and_numbers_stay_numbers(folder):
    formula, markup, spaced, signed = LABELS
    assert column(folder.path, "label.<b>") == [f"'{formula}", markup, f"'{spaced}", f"'{signed}"]
    assert column(folder.path, "snr_db") == ["-5"] * 4


def test_markup_stays_text_on_the_page(folder, page):
    page.goto((folder.path / "report.html").as_uri())
    assert page.locator("h1").text_content() == f"{NAME} emulated"
    assert "Against label.<b>" in page.locator("h2").all_text_contents()
    assert page.locator("tbody td:nth-child(2)").all_text_contents() == LABELS
    assert page.locator("script, b").count() == 0
    assert page.locator("img").evaluate("image => image.naturalWidth") > 500


def test_plotted_errors_are_against_the_scene(folder):
    paths = result_arrays(folder).paths
    truth = np.tile([[10, np.nan, np.nan], [-30, 400, 90]], (4, 1))
    np.testing.assert_allclose(paths["error"], abs(paths["value"][:, :3] - truth), atol=1e-9)


def test_a_campaign_with_no_sweep_and_no_path_has_a_report(tmp_path):
    folder = run_campaign(write_plan(tmp_path, "snr_db = -80"), tmp_path / "out")
    assert "Results against point" in (folder.path / "report.html").read_text(encoding="utf-8")
