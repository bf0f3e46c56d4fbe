"""``isac monitor``."""

import time
from contextlib import suppress
from typing import Annotated

import typer


def monitor(
    address: Annotated[
        str,
        typer.Argument(metavar="ADDRESS", help="The run's --publish: a port, or HOST:PORT."),
    ],
    port: Annotated[
        int, typer.Option(min=0, max=65535, metavar="N", help="The page's port; 0 for a free one.")
    ] = 8557,
) -> None:
    """Show a running measurement on a local web page, until Ctrl-C."""
    from isac.drivers.guards import signals_as_exceptions
    from isac.testbed.monitor.feed import Feed
    from isac.testbed.monitor.server import serving

    feed = Feed(address)
    with suppress(KeyboardInterrupt), signals_as_exceptions(), serving(feed, port) as url:
        print(f"Following {feed.address}. Open {url}", flush=True)
        while True:
            time.sleep(1)


def register(app: typer.Typer) -> None:
    app.command()(monitor)
