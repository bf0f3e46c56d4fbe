"""One published campaign with failures, a pause and people: its live view, tables and pages."""

import shutil
from types import SimpleNamespace
from urllib.parse import unquote, urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect

from isac.drivers.support.errors import InputError
from isac.testbed import Publisher, track, write_report
from isac.testbed.campaign import open_campaign, reestimate, run_campaign
from isac.testbed.campaign.report import point_pages
from isac.testbed.monitor.feed import Feed
from isac.testbed.monitor.server import serving
from tests.testbed.campaign.rig import Person, rows
from tests.testbed.pages import PHONE, cut_off

SCENE = """
snr_db = 20
room = {source_at_m = [0, 4], area_m = [-3.5, 3.5, 0, 7]}
person = [{route_m = [[-2, 3], [-2, 6]], speed_m_s = 1}]
"""
PLAN = """
bench = "emulator"
scene = "walk.toml"
[set]
array.elements = 8
sensing = {s_frames = 24, c_frames = 8, c_symbols = 2, frame_interval_s = 2e-3, paths = 2}
tracking = {source_m = 4, area_m = [-3.5, 3.5, 0, 7], duration_s = 0.8}
[sweep]
snr_db = [20, -15]
tracker = ["isac", "beside_the_plan:broken"]
[pause]
on = "snr_db"
message = "Close the door."
"""
MINE = """
from isac.testbed.tracking import Track

def broken(frames, site, link, memory):
    return 1 / 0

def guess(frames, site, link, memory):
    return [Track(1, -2.0, 3.3 + frames.s_time_s.max())] if frames.s_time_s is not None else None
"""

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module", autouse=True)
def _few_small_pictures():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("isac.testbed.report.rendering.DOTS_PER_INCH", 40)
        patch.setattr(point_pages, "MOST_DRAWN", 1)
        yield


@pytest.fixture(scope="module")
def night(browser, tmp_path_factory):
    """The campaign's folder, and what its live view showed at each pause and at the end."""
    home = tmp_path_factory.mktemp("night")
    for name, text in (("walk.toml", SCENE), ("plan.toml", PLAN), ("beside_the_plan.py", MINE)):
        (home / name).write_text(text)
    page, views = browser.new_page(), []

    def look(state, shown):
        expect(page.locator("#state")).to_have_text(state)
        expect(page.locator("body")).to_contain_text(shown)
        texts = {
            key: page.locator(f"#{key}").inner_text() for key in ("request", "points", "detail")
        }
        views.append(texts | {"heads": page.locator("#plan .dot.head:visible").count()})

    class Watcher(Person):
        def ask(self, request, timeout_s):
            look("waiting for the operator", "1 failed" if views else "Close the door.")
            return True

    with Publisher("0") as probe:
        address, watcher = probe.address, Watcher()
    with serving(Feed(address), 0) as url:
        page.goto(url)
        with Publisher(address) as publisher:
            folder = run_campaign(
                home / "plan.toml", home / "out", operator=watcher, observers=[publisher]
            )
        look("failed", "2 failed")
    page.close()
    return SimpleNamespace(
        folder=folder, out=folder.path, home=home, views=views, told=watcher.told
    )


def test_the_live_view_shows_the_pause_the_room_and_each_failure(night):
    first, second, last = night.views
    assert "snr_db = 20. Close the door." in first["request"]
    assert "snr_db = -15. Close the door." in second["request"]
    assert (first["heads"], second["heads"]) == (0, 1)
    assert last["request"] == ""
    assert last["detail"].endswith("2 of 4 points failed")
    assert "1 nobody followed" in last["points"]
    assert last["points"].count("ZeroDivisionError") == 2


def test_a_users_error_shows_its_traceback_once_and_is_not_retried(night):
    assert sum("return 1 / 0" in news for news in night.told) == 1
    assert [outcome.attempts for outcome in night.folder.failures()] == [1, 1]


def test_the_tables_have_every_track_and_each_points_score(night):
    good, failed, weak, _ = rows(night.out, "points.csv")
    assert [row["standing"] for row in (good, failed, weak)] == ["ok", "failed", "nobody followed"]
    assert (good["followed"], weak["followed"], failed["followed"]) == ("1.0", "0.0", "")
    tracked = [row for row in rows(night.out, "tracks.csv") if row["id"]]
    assert {(row["point"], row["snr_db"]) for row in tracked} == {("1", "20")}
    time_s, x_m, y_m = np.array(
        [[r[k] for k in ("time_s", "x_m", "y_m")] for r in tracked], float
    ).T
    errors_m = np.hypot(x_m + 2, y_m - 3 - time_s)[time_s >= 0.5]
    assert float(good["median_error_m"]) == pytest.approx(np.median(errors_m), abs=0.02)


def test_the_report_flags_each_bad_point_and_leads_to_its_pages_and_data(night, page):
    page.set_viewport_size(PHONE)
    page.goto((night.out / "report.html").as_uri())
    verdict = page.locator(".verdict.bad strong").inner_text()
    assert verdict == "4 points: 1 ok, 2 failed, 1 nobody followed"
    for name, value in [("Bench", "8-element"), ("Scene", "1 person"), ("Method", "joint")]:
        assert value in page.locator(f"dt:text-is('{name}') + dd").inner_text()
    assert cut_off(page) == []
    points = page.locator("section:has(h2:text-is('Each point')) tbody tr")
    assert [row.get_attribute("class") for row in points.all()] == [None, "bad", "bad", "bad"]
    weak = points.nth(2)
    targets = weak.locator("a").evaluate_all("links => links.map(link => link.href)")
    home = night.out / "points" / "000003"
    wanted = [f"{home}/point.html", f"{home}/report.html", f"{home}/"]
    assert [unquote(urlsplit(target).path) for target in targets] == wanted
    weak.get_by_text("report").click()
    assert "but somebody was there" in page.locator(".verdict.bad").inner_text()
    page.get_by_role("link", name="figures").click()
    assert page.locator(".verdict.bad strong").inner_text() == "Nobody followed"


def test_a_rooms_report_opens_with_its_verdict_and_shows_a_wrong_distance(night, page, tmp_path):
    run, out = night.folder.run_folder(1), tmp_path / "report.html"
    write_report(run, out, updates=night.folder.updates(1))
    page.set_viewport_size(PHONE)
    page.goto(out.as_uri())
    top = page.locator("section").first
    assert top.locator(".verdict strong").inner_text() == "1 person followed"
    assert top.locator(".verdict.bad").count() == 0
    for said in ("followed 100", "4.00 m from the array", "−3.5 to 3.5 m", "cycle, 2 ms apart"):
        assert said in top.inner_text()
    assert "Deviation is the tracker's own" in page.locator(".note").first.inner_text()
    assert cut_off(page) == []
    # The smallest labels have 8.5 points, in a figure that is 4.2 inches wide.
    plan = page.get_by_alt_text("Plan of the room").bounding_box()
    assert plan["x"] + plan["width"] <= PHONE["width"]
    assert 8.5 / 72 / 4.2 * plan["width"] >= 10

    write_report(run, out, updates=track(run, source_m=2))
    page.reload()
    assert "given as 2.00 m away, but the scene has it at 4.00" in top.locator(".bad").inner_text()


def test_truth_files_may_come_after_the_measurement(night, tmp_path, no_figures):
    home = shutil.copytree(night.home, tmp_path / "copy")
    (home / "plan.toml").write_text('truth = "truth/{snr_db}-{point:02}.csv"\n' + PLAN)
    (home / "truth").mkdir()
    lines = "time_s,person,x_m,y_m\n0,Ann,{0},3\n1,Ann,{0},4\n"
    (home / "truth" / "20-01.csv").write_text(lines.format(2))
    run_campaign(home / "plan.toml", home / "out")
    elsewhere, _, missing, _ = rows(home / "out", "points.csv")
    assert (elsewhere["standing"], elsewhere["followed"]) == ("people missed", "0.0")
    assert ("-15-03.csv" in missing["reason"], missing["followed"]) == (True, "")
    (home / "out" / "points" / "000001" / "truth.csv").write_text(lines.format(-2))
    run_campaign(home / "plan.toml", home / "out")
    assert rows(home / "out", "points.csv")[0]["followed"] == "1.0"
    figures = home / "out" / "points" / "000003" / "report.html"
    assert figures.stat().st_mtime > (home / "out" / "campaign.json").stat().st_mtime

    (home / "plan.toml").write_text('truth = "{route}.csv"\n' + PLAN)
    with pytest.raises(InputError, match=r"truth: \{route\} stands for nothing; use \{snr_db\}"):
        run_campaign(home / "plan.toml", home / "out")


def test_reestimating_makes_tracks_again_even_where_a_users_code_failed(
    night, tmp_path, no_figures
):
    def positions(folder):
        return [(r["time_s"], r["x_m"]) for r in rows(folder, "tracks.csv") if r["point"] == "1"]

    same = reestimate(night.out, tmp_path / "same", jobs=1)
    assert positions(same.path) == positions(night.out)
    assert same.outcome(1).paths == night.folder.outcome(1).paths
    assert ["never imports code" in each.error for each in same.failures()] == [True, True]

    reestimate(night.out, tmp_path / "mine", tracker="beside_the_plan:guess", jobs=1)
    errors_m = [float(row["median_error_m"]) for row in rows(tmp_path / "mine", "points.csv")]
    assert errors_m == pytest.approx([0.3] * 4, abs=0.03)
    assert len(list(open_campaign(tmp_path / "mine").updates(2))) >= 7
