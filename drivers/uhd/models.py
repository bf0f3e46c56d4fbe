"""How the USRP models differ, from UHD's manual and sources."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

ModelName: TypeAlias = Literal["x410", "x310", "n310", "b210"]


@dataclass(frozen=True)
class UsrpModel:
    """One model.

    Attributes:
        uhd_type: its ``type`` among UHD's device arguments.
        clocks_hz: its master clock rates, of which a sample rate is a whole fraction. With none,
            UHD fits the clock to the rate.
        highest_hz: the top of its tuning range.
        link_rate_hz: the samples a second, of two channels together, that its usual link carries.
        queued: timed commands that may wait in it. A radio block holds 32 stream commands, and
            its control queue nine frames of a stream command and two GPIO writes.
        gpio_port: the connector that is routed to the first radio, by the name ``gpio_source``.
        pins: on that connector.
        timed_tuning: whether channels can be tuned at one command time.
        rfnoc: whether it is built of RFNoC blocks. The B210 is not.
    """

    uhd_type: str
    clocks_hz: tuple[float, ...]
    link_rate_hz: float
    highest_hz: float = 6e9
    queued: int = 24
    gpio_port: str | None = "FP0"
    gpio_source: str = ""
    pins: int = 12
    timed_tuning: bool = False
    rfnoc: bool = True

    def rate_for(self, wanted_hz: float) -> float:
        """The nearest sample rate that two channels can have."""
        if clock_hz := self.clock_for(wanted_hz):
            return clock_hz / _decimation(clock_hz, wanted_hz)
        return min(wanted_hz, self.link_rate_hz)

    def clock_for(self, rate_hz: float) -> float | None:
        """The master clock that gives the rate, or comes closest."""

        def miss(clock_hz: float) -> tuple[float, bool]:
            decimation = _decimation(clock_hz, rate_hz)
            # An odd decimation leaves out the half-band filters, and the band's edges droop.
            return round(abs(clock_hz / decimation - rate_hz)), decimation % 2 == 1

        return min(self.clocks_hz, key=miss, default=None)


def _decimation(clock_hz: float, rate_hz: float) -> int:
    return max(round(clock_hz / rate_hz), 1)


_TEN_GIGABIT_HZ = 150e6

MODELS: dict[ModelName, UsrpModel] = {
    "x410": UsrpModel(
        "x4xx", (245.76e6, 250e6), _TEN_GIGABIT_HZ, 8e9, gpio_port="GPIO0", gpio_source="DB0_RF0"
    ),
    "x310": UsrpModel(
        "x300", (200e6, 184.32e6), _TEN_GIGABIT_HZ, gpio_source="RFA", timed_tuning=True
    ),
    "n310": UsrpModel("n3xx", (122.88e6, 125e6, 153.6e6), _TEN_GIGABIT_HZ, gpio_source="RF0"),
    "b210": UsrpModel("b200", (), 30.72e6, queued=6, gpio_port=None, pins=8, rfnoc=False),
}
