"""What the tests of reports and of the live view share."""

from dataclasses import replace

from isac.testbed.tracking.result import LinkPlan
from tests.walkers import walk

PHONE = {"width": 390, "height": 800}
# Three arrays hear one source, and the third stands beside it.
LINKS = (
    LinkPlan((17.0, 20.0), -45.0, (10.0, 20.0)),
    LinkPlan((12.0, 27.0), 180.0, (10.0, 20.0)),
    LinkPlan((10.1, 20.0), 45.0, (10.0, 20.0)),
)


def site_walk(count=42):
    """The two walkers, in a room whose corner is at 10, 20. The second has no covariance."""
    for update in walk(count):
        first, second = (replace(t, x_m=t.x_m + 13.5, y_m=t.y_m + 20) for t in update.tracks)
        yield replace(
            update,
            tracks=(first, replace(second, covariance_m2=None)),
            links=LINKS,
            area_m=(10.0, 17.0, 20.0, 27.0),
            ignore_m=((15.0, 17.0, 25.5, 27.0),),
        )


def cut_off(page):
    """The text of each table cell that the reader would have to scroll to."""
    return page.locator("td").evaluate_all(
        """cells => cells.filter(cell => {
            const box = cell.getBoundingClientRect();
            const frame = cell.closest(".scroll").getBoundingClientRect();
            return box.width && (
                box.right > Math.min(frame.right, innerWidth) + 1 || box.bottom > frame.bottom + 1
                || cell.scrollWidth > cell.clientWidth + 1
            );
        }).map(cell => cell.textContent)"""
    )
