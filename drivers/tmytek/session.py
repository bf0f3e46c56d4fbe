"""In the worker: TLKCore's service. It sets up logging and prints, which stays in this process."""

import logging
from operator import attrgetter
from typing import Any

from isac.drivers.support.worker.wire import RefusedError


class Session:
    def __init__(self, tlkcore: Any) -> None:
        self._tlkcore = tlkcore
        self._service: Any = None
        self._attached: list[str] = []

    def version(self) -> str:
        return str(self._tlkcore.__version__)

    def open(self, folder: str) -> None:
        self._service = self._tlkcore.TLKCoreService(working_root=folder)
        logging.disable(logging.INFO)  # Its files have no limit, and a night would fill the disk.

    def attach(self, serial: str, address: str, device_type: int) -> None:
        """With an address and a type, the service does not search the network."""
        _data(self._service.initDev(serial, address, device_type))
        self._attached.append(serial)

    def run(self, serial: str, calls: list[list[Any]]) -> list[Any]:
        """Make these calls, each a name and its arguments, up to the first that fails.

        An argument that is text names one of TLKCore's constants, such as "RFMode.RX".
        """
        results = []
        for name, *arguments in calls:
            values = [attrgetter(a)(self._tlkcore) if isinstance(a, str) else a for a in arguments]
            results.append(_data(getattr(self._service, name)(serial, *values)))
        return results

    def close(self) -> None:
        while self._attached:
            self._service.DeInitDev(self._attached.pop())


def _data(returned: Any) -> Any:
    """Failures come as return codes, not exceptions."""
    code = returned.RetCode.name
    if code != "OK" and not code.startswith("WARNING"):
        raise RefusedError(code, str(returned.RetMsg or ""))
    return returned.RetData
