"""The monitor as a browser shows it."""

import base64
import http.client
import io
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import replace
from urllib.parse import urlsplit

import numpy as np
import pytest
import zmq
from PIL import Image
from playwright.sync_api import expect

from isac.drivers.support.errors import InputError
from isac.testbed.cli import main
from isac.testbed.monitor import feed as feeding
from isac.testbed.monitor.feed import Feed
from isac.testbed.monitor.pace import Pace
from isac.testbed.monitor.publisher import Publisher
from isac.testbed.monitor.server import serving
from isac.testbed.monitor.wire import LARGEST_MESSAGE_BYTES
from isac.testbed.tracking import Track, Update
from tests.testbed.pages import LINKS, PHONE, cut_off, site_walk
from tests.walkers import ROOM, walk

MARKUP = "<img src=x onerror=alert(1)><b>&amp;"

expect.set_options(timeout=30_000)


@pytest.fixture
def source():
    """A socket of our own to follow."""
    with zmq.Context() as context, context.socket(zmq.PUB) as socket:
        socket.linger = 0
        socket.bind("tcp://127.0.0.1:0")
        yield socket


@pytest.fixture
def free_address():
    with Publisher("0") as publisher:
        return publisher.address


def centres(page, selector):
    return page.locator(selector).evaluate_all(
        "dots => dots.map(dot => [dot.cx.baseVal.value, dot.cy.baseVal.value])"
    )


def test_the_table_of_paths_is_not_cut_off(page, free_address, demo_result):
    page.set_viewport_size({"width": 1090, "height": 800})  # the narrowest with two columns
    with serving(Feed(free_address), 0) as url, Publisher(free_address) as publisher:
        publisher.result(demo_result)
        page.goto(url)
        expect(page.locator("#table")).to_contain_text("moving")
    box = page.locator(".scroll:has(#table)")
    assert box.evaluate("box => box.scrollWidth - box.clientWidth") == 0


def test_a_run_from_start_to_failure_with_markup_in_every_label(page, free_address, demo_result):
    warned = replace(demo_result.estimate, warnings=(MARKUP,))
    clipped = replace(demo_result, input=MARKUP, estimate=warned, peak_dbfs=0.0, clipped=1200)

    def run():
        with Publisher(free_address) as publisher:
            publisher.progress(MARKUP, 40, 160)
            publisher.result(demo_result)
            expect(page.locator("#detail")).to_have_text("1 result")
            expect(page.locator("#state")).to_have_text("running")
            expect(page.locator("#level")).to_have_text("-13.7 dBFS")
            expect(page.locator("#clipping")).to_be_hidden()
            publisher.result(clipped)
            raise OSError(MARKUP)

    with serving(Feed(free_address), 0) as url:
        page.goto(url)
        expect(page.locator("#state")).to_have_text("waiting")
        with pytest.raises(OSError, match="onerror"):
            run()
        expect(page.locator("#state")).to_have_text("failed")
        for place in ("#input", "#label", "#warnings", "#detail"):
            expect(page.locator(place)).to_contain_text(MARKUP)
    assert page.locator("img, b").count() == 0
    assert page.locator("#progress").evaluate("bar => bar.position") == 0.25
    assert page.locator("#clipping").inner_text() == "1,200 values clipped"
    assert [len(centres(page, f"#levels .{kind}")) for kind in ("level", "clipped")] == [1, 1]

    # The wall is at -38° and the LoS at 21°. The walkers have 212 Hz and -145 Hz.
    (wall,), (los,) = centres(page, "#paths .path.static"), centres(page, "#paths .path.los")
    assert wall[0] < page.locator("#paths").bounding_box()["width"] / 2 < los[0]
    zero = centres(page, "#doppler .los")[0][1]
    coming, going, later, _ = centres(page, "#doppler .moving")
    assert (zero - coming[1]) / (zero - going[1]) == pytest.approx(212 / -145, rel=0.01)
    assert later[0] > coming[0]
    expect(page.locator("#state")).to_have_text("offline")


def test_silence_and_bad_messages_show_and_the_monitor_recovers(page, source, samples, monkeypatch):
    monkeypatch.setattr(feeding, "SILENT_AFTER_S", 0.5)
    status = (samples / "status-v1.json").read_bytes()

    def send_until(message, place, text):
        for _ in range(200):
            source.send(message)
            page.wait_for_timeout(100)
            if text in page.locator(place).inner_text():
                return
        pytest.fail(f"{place} never showed {text!r}")

    with serving(Feed(source.last_endpoint.decode()), 0) as url:
        page.goto(url)
        send_until(status, "#state", "running")
        expect(page.locator("#state")).to_have_text("silent")
        send_until(b'{"format": 2}', "#notice", "upgrade isac-testbed")
        source.send(b" " * (LARGEST_MESSAGE_BYTES + 1))
        send_until(status, "#state", "running")
        assert page.locator("#table tr").count() == 5


def test_the_command_follows_isac_sense_and_stops_on_a_signal(page, free_address, tmp_path):
    bench = tmp_path / "bench.toml"
    bench.write_text(
        'array = {driver = "emulator"}\nsensing = {s_frames = 8, c_frames = 48, c_symbols = 8}'
    )
    port = free_address.rpartition(":")[2]
    command = [sys.executable, "-m", "isac.testbed.cli", "monitor", port, "--port", "0"]
    sense = ["sense", str(bench), "--out", str(tmp_path / "run"), "--no-report", "--publish", port]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as monitor:
        try:
            page.goto(monitor.stdout.readline().split()[-1])
            expect(page.locator("#state")).to_have_text("waiting")
            with pytest.raises(SystemExit, match=r"^0$"):
                main([*sense, "--duration", "0.04"])
            expect(page.locator("#state")).to_have_text("complete")
            expect(page.locator("#paths .path")).to_have_count(4)
            expect(page.locator("#emulated")).to_be_visible()
        finally:
            monitor.send_signal(signal.SIGTERM)
    assert monitor.returncode == 0


def test_only_its_own_files_are_served_and_only_under_its_own_name(source):
    def status_of(path, host):
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=20)
        connection.request("GET", path, headers={"Host": host})
        with connection.getresponse() as response:
            connection.close()
            return response.status

    feed = Feed(source.last_endpoint.decode())
    with serving(feed, 0) as url:
        port = urlsplit(url).port
        assert status_of("/state", "localhost:9000") == 200
        assert status_of("/state", "other.invalid") == 403
        assert status_of("/server.py", "localhost") == 404
        with pytest.raises(InputError, match=f"port {port}: .* --port"), serving(feed, port):
            pass


@contextmanager
def watching(page, address):
    """A publisher to which the page's monitor is already listening, so that nothing is missed."""
    with Publisher(address) as publisher, serving(Feed(address), 0) as url:
        page.goto(url)
        expect(page.locator("#state")).to_have_text("running")
        yield publisher


def test_people_are_drawn_to_scale_with_their_truth_spectra_and_delays(page, free_address):
    *updates, last = walk(30, error_m=0.5)
    with watching(page, free_address) as publisher:
        expect(page.locator("#plan")).to_be_hidden()
        publisher.room(ROOM)
        for update in (*updates, replace(last, warnings=(MARKUP,))):
            publisher.update(update)
        expect(page.locator("#track-warnings")).to_have_text(MARKUP)
    assert page.locator("#shadowed").inner_text() == "LoS shadowed"
    assert page.locator("#tracks tr").nth(1).inner_text().split()[:3] == ["1", "-1.50", "4.31"]
    assert page.locator("#plan .thing").count() == 20

    left, top, width, height = box(page, "#plan .wall")
    heads, truth = (
        (np.array(centres(page, f"#plan .dot.{kind}")) - [left, top]) / [width, -height] * 7
        + [-3.5, 7]
        for kind in ("head", "truth")
    )
    assert width == pytest.approx(height)
    assert truth[0] == pytest.approx([-2, 4.31], abs=0.01)
    assert heads == pytest.approx(truth + np.array([0.5, 0]), abs=0.01)
    assert box(page, "#plan .ellipse")[2] / width * 7 == pytest.approx(4.9 * 0.02**0.5, rel=0.01)

    # The first walks away from the link, and the second into the LoS.
    (away, into) = page.locator("#course .route").evaluate_all(
        "lines => lines.map(line => line.points[0].y - line.points[29].y)"
    )
    assert away > 0 > into
    for chart, track in zip(page.locator("#spectrograms svg").all(), last.tracks, strict=True):
        png = base64.b64decode(chart.locator("image").get_attribute("href").partition(",")[2])
        brightest = np.array(Image.open(io.BytesIO(png)).convert("L"))[:, -1].argmax()
        edge_hz = float(chart.locator("text").nth(2).text_content())
        assert edge_hz * (1 - (brightest + 0.5) / 32) == pytest.approx(track.doppler_hz, abs=15)


def test_a_track_without_a_place_is_a_ray_and_a_new_clock_starts_afresh(page, free_address):
    with watching(page, free_address) as publisher:
        for update in walk(3):
            publisher.update(update)
        expect(page.locator("#following")).to_have_text("2 tracks")
        publisher.update(Update(0.0, tracks=(Track(7, aoa_deg=-30.0, doppler_hz=50.0),)))
        expect(page.locator("#following")).to_have_text("1 track")
    assert page.locator("#course-title").inner_text() == "Angle against time"
    assert [page.locator(f"#plan .{kind}").count() for kind in ("ray", "route")] == [1, 0]
    assert page.locator("#spectrograms svg").count() == 1
    assert page.locator("#truth-key").is_hidden()


def test_a_site_is_drawn_with_each_arrays_facing_and_can_be_read_on_a_phone(
    page, free_address, demo_result
):
    *_, last = updates = list(site_walk(5))
    with watching(page, free_address) as publisher:
        publisher.result(demo_result)
        for update in (*updates[:-1], replace(last, warnings=("the last",))):
            publisher.update(update)
        expect(page.locator("#track-warnings")).to_have_text("the last")
    page.set_viewport_size(PHONE)
    page.wait_for_function("() => document.getElementById('plan').viewBox.baseVal.width < 390")

    left, top, width, _ = box(page, "#plan .wall")
    arrays = page.locator("#plan .array").evaluate_all(
        "all => all.map(array => array.transform.baseVal.consolidate().matrix)"
        ".map(m => [m.e, m.f, Math.atan2(-m.c, m.d) * 180 / Math.PI])"
    )
    for (x, y, facing_deg), link in zip(arrays, LINKS, strict=True):
        at_m = (10 + (x - left) / width * 7, 27 - (y - top) / width * 7)
        assert (*at_m, facing_deg) == pytest.approx((*link.array_at_m, link.facing_deg), abs=0.01)
    names = page.locator("#plan .name").all_text_contents()
    assert names == ["array 1", "array 2", "array 3, source"]
    assert box(page, "#plan .ignored")[2] / width * 7 == pytest.approx(2)
    assert page.locator("#plan .ellipse").count() == 4

    heights = page.locator("svg text").evaluate_all(
        "all => all.map(text => text.getScreenCTM()).map(m => 12 * Math.hypot(m.a, m.b))"
    )
    assert min(heights) > 11.5
    assert cut_off(page) == []


def test_the_bar_gives_the_time_left_and_the_ending_stays_in_view(page, free_address, demo_result):
    page.set_viewport_size(PHONE)
    with serving(Feed(free_address), 0) as url:
        page.goto(url)
        with Publisher(free_address) as publisher:
            publisher._pace = Pace(iter([0, 0, 10]).__next__)
            publisher.result(demo_result)
            publisher.progress("Recorded ms", 0, 4000)
            publisher.progress("Recorded ms", 1000, 4000)
            expect(page.locator("#count")).to_have_text("1,000 of 4,000, about 30 s left")
        expect(page.locator("#state")).to_have_text("complete")
        page.locator("#levels").scroll_into_view_if_needed()
        assert page.evaluate("scrollY") > PHONE["height"] / 2
        expect(page.locator("#state")).to_be_in_viewport()
        expect(page.locator("#detail")).to_contain_text("ended")
        expect(page.locator("#count")).to_have_text("1,000 of 4,000")


def box(page, selector):
    return page.locator(selector).first.evaluate(
        "shape => ['x', 'y', 'width', 'height'].map(key => shape.getBBox()[key])"
    )
