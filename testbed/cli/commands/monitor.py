"""``isac monitor``."""

import time
from typing import Annotated

import typer

from isac.testbed.cli.emulating import stoppable


def monitor(
    address: Annotated[
        str,
        typer.Argument(metavar="ADDRESS", help="The run's --publish: a port, or HOST:PORT."),
    ],
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The page's port; 0 for a free one.")
    ] = 8557,
) -> None:
    """Show a running measurement on a local web page.

    It runs until Ctrl-C.
    """
    from isac.testbed.monitor.feed import Feed
    from isac.testbed.monitor.server import serving

    feed = Feed(address)
    with stoppable(), serving(feed, port) as url:
        print(f"Following {feed.address}. Open {url}", flush=True)
        while True:
            time.sleep(0.2)


def register(app: typer.Typer) -> None:
    app.command()(monitor)
