"""Users' text in the table and on the page, and what the figures are drawn from."""

import json
from xml.etree import ElementTree

import numpy as np
import pytest
from playwright.sync_api import expect

from isac.drivers.support.errors import DeviceError, InputError
from isac.testbed import Publisher
from isac.testbed.campaign import run_campaign
from isac.testbed.campaign.assessment import assessments
from isac.testbed.campaign.report import sweeps
from isac.testbed.campaign.report.summary import write_report
from isac.testbed.campaign.report.sweeps import result_arrays
from isac.testbed.monitor.feed import Feed
from isac.testbed.monitor.server import serving
from tests.testbed.campaign.rig import column, rows, write_plan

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
    assert page.locator("img").first.evaluate("image => image.naturalWidth") > 200


def test_plotted_errors_are_against_the_scene(folder):
    paths = result_arrays(folder, assessments(folder)).paths
    truth = np.tile([[10, np.nan, np.nan], [-30, 400, 90]], (4, 1))
    np.testing.assert_allclose(paths["error"], abs(paths["value"][:, :3] - truth), atol=1e-9)
    los, mover = rows(folder.path)[:2]
    assert float(los["aoa_error_deg"]) == pytest.approx(float(los["aoa_deg"]) - 10)
    assert float(mover["delay_error_s"]) == pytest.approx(float(mover["delay_s"]) - 90e-9)


def test_every_figure_is_saved_as_pdf_and_svg_and_never_over_another(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(sweeps, "_QUANTITIES", sweeps._QUANTITIES[:1])
    write_report(folder, tmp_path / "page.html", tmp_path / "figures")
    saved = sorted((tmp_path / "figures").iterdir())
    assert len(saved) == 2 * (tmp_path / "page.html").read_text(encoding="utf-8").count("<img ")
    pdf, svg = saved[2:4]
    assert (pdf.name, pdf.read_bytes()[:5]) == ("02-snr-db-against-label-b.pdf", b"%PDF-")
    assert "SNR (dB)" in ElementTree.parse(svg).getroot().itertext()
    with pytest.raises(InputError, match="name a new or empty folder"):
        write_report(folder, tmp_path / "page.html", tmp_path / "figures")


def test_the_live_view_gives_the_reason_when_every_point_fails(tmp_path, lab, page):
    lab.faults = [DeviceError("the cable fell out")] * 2
    plan = write_plan(tmp_path, "", "repeats = 2\nretries = 0", lab=True)
    with Publisher("0") as probe:
        address = probe.address
    with serving(Feed(address), 0) as url:
        page.goto(url)
        with Publisher(address) as publisher:
            expect(page.locator("#state")).to_have_text("running", timeout=30_000)
            run_campaign(plan, tmp_path / "out", observers=[publisher])
        expect(page.locator("#state")).to_have_text("failed", timeout=30_000)
        assert page.locator("#detail").inner_text().endswith("2 of 2 points failed")
        assert page.locator("#problems p").all_inner_texts() == [
            f"point {point}, failed: the cable fell out" for point in (1, 2)
        ]


def test_a_campaign_with_no_sweep_and_no_path_has_a_report(tmp_path, monkeypatch):
    monkeypatch.setattr("isac.testbed.campaign.report.point_pages.MOST_DRAWN", 0)
    folder = run_campaign(write_plan(tmp_path, "snr_db = -80"), tmp_path / "out")
    assert "Results against point" in (folder.path / "report.html").read_text(encoding="utf-8")
