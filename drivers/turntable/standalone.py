"""A bench's turntable by itself, so that it can be turned while the radios are off."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from typing import Protocol

from isac.drivers.bench import Bench, Devices
from isac.drivers.interface.protocols import Positioner
from isac.drivers.interface.settings import Context, FrontEnd
from isac.drivers.support.errors import DeviceError
from isac.drivers.support.guards import Locks, signals_as_exceptions


class WholeBench(Protocol):
    """Devices that open only together, as a remote bench's do."""

    def open(self) -> AbstractContextManager[Bench]: ...


@contextmanager
def open_positioner(devices: Devices | WholeBench) -> Iterator[Positioner | None]:
    """Lock and open the turntable, if there is one. If the block fails, it is stopped."""
    if not isinstance(devices, Devices):
        with devices.open() as bench:
            yield bench.positioner
    elif (table := devices.positioner) is None:
        yield None
    else:
        context = Context(devices.radio, devices.describe().array, FrontEnd(), seed=0)
        with signals_as_exceptions(), closing(context.shared(Locks, Locks)) as locks:
            if resource := table.resource():
                locks.take(resource)
            with table.open(context) as positioner:
                try:
                    yield positioner
                except BaseException:
                    with suppress(DeviceError):  # which must not hide why the block ended
                        positioner.stop()
                    raise
