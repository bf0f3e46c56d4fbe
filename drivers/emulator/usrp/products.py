"""What each emulated USRP offers, from UHD's manual and sources."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Product:
    """One model, with its usual daughterboard.

    Attributes:
        clocks_hz: the first is the default. With none, the clock follows the sample rate.
        gains_db: the highest for receiving, and for transmitting.
        gain_steps_db: likewise.
        antennas: the first is the default.
        samples_per_edge: a burst's length is rounded up to so many of the master clock's.
        gpio: the connector, the source that is the first radio, and that radio's bank.
        radio_ports: the channels of each radio block. With none, it has no RFNoC graph.
    """

    name: str
    uhd_type: str
    board: str
    channels: int
    clocks_hz: tuple[float, ...]
    band_hz: tuple[float, float]
    gains_db: tuple[float, float]
    antennas: tuple[str, ...]
    gpio: tuple[str, str, str]
    samples_per_edge: int = 1
    gain_steps_db: tuple[float, float] = (0.5, 0.5)
    radio_ports: int = 2

    def rate_for(self, wanted_hz: float, clock_hz: float) -> float:
        """The sample rate that a wanted one is coerced to."""
        if not self.clocks_hz:
            return min(wanted_hz, _TWO_CHANNEL_AD9361_HZ)
        return clock_hz / max(round(clock_hz / wanted_hz), 1)


_TWO_CHANNEL_AD9361_HZ = 30.72e6
_PORTS = ("RX2", "TX/RX")

PRODUCTS = {
    "x410": Product(
        *("x410", "x4xx", "ZBX", 4, (245.76e6, 250e6), (1e6, 8e9), (60, 60), ("RX1", "TX/RX0")),
        gpio=("GPIO0", "DB0_RF0", "GPIOA"),
        samples_per_edge=2,
        gain_steps_db=(1, 1),
    ),
    "x310": Product(
        *("X310", "x300", "UBX RX", 2, (200e6, 184.32e6), (10e6, 6e9), (37.5, 31.5), _PORTS),
        gpio=("FP0", "RFA", "FP0A"),
        radio_ports=1,
    ),
    "n310": Product(
        *("n310", "n3xx", "Magnesium", 4, (125e6, 122.88e6, 153.6e6), (1e6, 6e9), (75, 65), _PORTS),
        gpio=("FP0", "RF0", "FP0A"),
    ),
    "b210": Product(
        *("B210", "b200", "FE-RX2", 2, (), (50e6, 6e9), (76, 89.75), _PORTS),
        gpio=("", "", "FP0"),
        gain_steps_db=(1, 0.25),
        radio_ports=0,
    ),
}
