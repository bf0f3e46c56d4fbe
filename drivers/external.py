"""An outside source, such as a signal generator, that plays an exported waveform."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from isac.drivers.interface.array import Complex
from isac.drivers.interface.protocols import DeviceInfo, Transmitter
from isac.drivers.interface.settings import Context, TransmitterSettings


@dataclass(frozen=True)
class ExternalTransmitter:
    """Its operator switches it, so starting and stopping are not ours to do."""

    info: DeviceInfo
    controlled: bool = False

    def start(self, waveform: Complex) -> None:
        pass

    def stop(self) -> None:
        pass


class ExternalSettings(TransmitterSettings):
    name: str = "outside source"

    def controlled(self) -> bool:
        return False

    def open(self, context: Context) -> AbstractContextManager[Transmitter]:
        return nullcontext(ExternalTransmitter(DeviceInfo(self.driver, self.name, emulated=False)))
