import numpy as np
import pytest

from isac.drivers import InputError
from isac.testbed import track, write_frames
from isac.testbed.estimator import Frames
from isac.testbed.formats.site_file import read_site
from isac.testbed.tracking import Link, Site, Update

SITE = """
area_m = [0, 5, 0, 5]
ignore_m = [[4.2, 5, 0, 0.8]]

[[link]]
input = "a.npz"
array_at_m = [4, 0, 2.3]
facing_deg = -31
source_at_m = [0, 0, 0.8]

[[link]]
input = "b.npz"
array_at_m = [0, 4]
facing_deg = 121
source_at_m = [0, 0]
time_offset_s = -99.7
"""


def packets(time_s):
    return Frames.from_csi(5e9, 1e6 * np.arange(4), np.ones((len(time_s), 2, 4), complex), time_s)


@pytest.fixture
def site(tmp_path):
    for name, start_s in (("a.npz", 0), ("b.npz", 100)):
        write_frames(packets(start_s + np.arange(0, 2, 1e-3)), tmp_path / name)
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path / "site.toml"


def test_a_place_with_no_height_is_at_that_of_a_trunk(site):
    links = (Link((4, 0, 2.3), -31, (0, 0, 0.8)), Link((0, 4, 1.2), 121, (0, 0, 1.2)))
    assert read_site(site).site() == Site(links, (0, 5, 0, 5), ((4.2, 5, 0, 0.8),))


def test_a_tracker_gets_every_frame_of_every_link_in_order_on_one_clock(site):
    fed = []

    class Listener:
        def __init__(self, site):
            pass

        def feed(self, frames, link):
            fed.extend((time_s, link) for time_s in frames.s_time_s[:, 0])
            return [Update(fed[-1][0])]

    *_, last = track(site, tracker=Listener)
    time_s, link = np.transpose(fed)
    assert time_s[link == 0] == pytest.approx(np.arange(0, 2, 1e-3))
    assert time_s[link == 1] == pytest.approx(0.3 + np.arange(0, 2, 1e-3))
    assert np.max(np.maximum.accumulate(time_s) - time_s) <= 0.05
    assert [plan.array_at_m for plan in last.links] == [(4, 0), (0, 4)]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("facing_deg = 121\n", "", r"link\[2\].facing_deg: missing"),
        ("source_at_m = [0, 0]\n", "", r"link\[2\]: source_m: missing"),
        ("[4, 0, 2.3]", "[4,0, 0,0, 2,3]", "decimal points"),
        ("[4, 0, 2.3]", "[4000, 0, 2300]", "metres"),
        ("[0, 5, 0, 5]", "[0, 0, 5, 5]", "area_m: 0,0,5,5 is empty"),
        ("b.npz", "c.npz", r"link\[2\].input: .* does not exist"),
        ("b.npz", "a.npz", "link 1 too"),
        ("time_offset_s = -99.7", "", "one clock with time_offset_s"),
        ("time_offset_s = -99.7", "ignore_m = [[0, 1, 0, 1]]", "top-level key"),
    ],
)
def test_a_wrong_site_is_refused_by_its_key(site, old, new, words):
    site.write_text(SITE.replace(old, new))
    with pytest.raises(InputError, match=words):
        next(track(site))


def test_a_clock_that_wraps_is_refused_and_not_sorted():
    with pytest.raises(InputError, match="csi_time_s: runs back"):
        next(track(packets((4294 + np.arange(0, 2, 1e-3)) % (2**32 * 1e-6))))
