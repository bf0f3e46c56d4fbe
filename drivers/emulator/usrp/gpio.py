"""An emulated USRP's GPIO connector, with a wire on one pin."""

TRIGGER_PIN = 0

_PINS = 12


class Gpio:
    """``source`` is what routes a pin of the ``connector`` to the first radio's ``bank``."""

    def __init__(self, connector: str, source: str, bank: str) -> None:
        self._connector, self._source, self._bank = connector, source, bank
        self._registers, self._sources = {"CTRL": 0xFFF, "DDR": 0, "OUT": 0}, ["PS"] * _PINS

    def get_gpio_banks(self, mboard: int) -> list[str]:
        return [self._bank, "RXA", "TXA"]

    def get_gpio_src(self, bank: str) -> list[str]:
        return self._sources

    def set_gpio_src(self, bank: str, src: list[str]) -> None:
        if bank != self._connector or len(src) != _PINS:
            raise ValueError(f"Invalid GPIO source bank: {bank}")
        self._sources = src

    def rises_with(self, bank: str, attr: str, value: int, mask: int) -> bool:
        """Write a register, and say whether that makes a rising edge on the wire."""
        if bank != self._bank:
            raise ValueError(f"Could not match GPIO bank {bank}")
        before = self._level()
        self._registers[attr] = self._registers[attr] & ~mask | value & mask
        return self._level() > before

    def _level(self) -> bool:
        """The pin must be an output of the radio, and not follow ATR."""
        driven = self._registers["OUT"] & self._registers["DDR"] & ~self._registers["CTRL"]
        routed = self._sources[TRIGGER_PIN] == self._source or not self._connector
        return bool(driven >> TRIGGER_PIN & 1) and routed
