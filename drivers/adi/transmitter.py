"""An AD936x as the transmitter: a radio of its own, or the receiver's through a Phaser's port."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Annotated, Any, NoReturn

import numpy as np
from pydantic import Field

from isac.drivers.adi import ad936x
from isac.drivers.adi.link import IioLink, LinkSettings, connected
from isac.drivers.adi.phaser import Phaser
from isac.drivers.adi.receiver import Ad936xReceiver
from isac.drivers.adi.stale_state import restore_chip
from isac.drivers.adi.tdd import Tdd
from isac.drivers.interface.array import Complex
from isac.drivers.interface.protocols import DeviceInfo, Transmitter
from isac.drivers.interface.settings import CarrierHz, Context, FrontEnd, Radio, TransmitterSettings
from isac.drivers.support.errors import DeviceError, InputError

_MUTED_DB = -89.75
_SCALE = 1 << 14
_WIDEST_FILTER_HZ = 40e6
_OUTPUT_TO_PHASER = 1
_STARTING = "starting to transmit"

GainDb = Annotated[float, Field(ge=_MUTED_DB, le=0)]
"""Output power, relative to the radio's highest. It has no default: the bench file must say it."""


class Ad936xTransmitter:
    """One output that repeats a buffer. Every other output stays muted.

    ``mixer_hz`` is the fixed LO of its up-converter; None if that LO is the array's own.
    """

    controlled = True

    def __init__(
        self,
        link: IioLink,
        driver: str,
        output: int,
        gain_db: float,
        if_hz: float,
        inverted: bool,
        mixer_hz: float | None = None,
    ) -> None:
        self._link, self._mixer_hz = link, mixer_hz
        self._output, self._gain_db, self._inverted = output, gain_db, inverted
        self._may_be_on = False
        with link.doing("being set up"):
            self._radio = ad936x.open_radio(link)
            _mute(link, self._radio)
            if output:
                ad936x.require_two_channels(link)
            lo_hz = ad936x.set_lo(link, self._radio, "tx_lo", if_hz)
        settings = {"gain_db": gain_db, "lo_hz": lo_hz, "output": output + 1}
        self.info = DeviceInfo(driver, ad936x.identity(link), link.emulated, settings)

    def tune(self, carrier_hz: float) -> None:
        """Transmit on another carrier. Behind the array's LO, tuning the array has done that."""
        if self._mixer_hz is None:
            return
        if_hz = (carrier_hz - self._mixer_hz) * (-1 if self._inverted else 1)
        advice = f"through its up-converter it cannot reach {carrier_hz / 1e9:g} GHz"
        ad936x.check_lo(if_hz, self._link.name, advice)
        with self._link.doing("tuning"):
            ad936x.set_lo(self._link, self._radio, "tx_lo", if_hz)

    def start(self, waveform: Complex) -> None:
        if not (len(waveform) and np.abs([waveform.real, waveform.imag]).max() <= 1):
            raise InputError("a waveform needs samples, with I and Q within ±1")
        # A second cyclic buffer is refused until the first is destroyed.
        self.stop()
        radio = self._radio
        with self._link.doing(_STARTING):
            self._may_be_on = True
            radio.tx_rf_bandwidth = round(min(radio.sample_rate, _WIDEST_FILTER_HZ))
            radio._set_iio_attr("altvoltage1", "powerdown", True, 0)
            radio.tx_enabled_channels = [self._output]
            radio.tx_cyclic_buffer = True
            samples = np.round(_SCALE * (waveform.conj() if self._inverted else waveform))
            self._link.transfer(_STARTING, partial(radio.tx, samples), lambda: radio._txbuf)
            setattr(radio, f"tx_hardwaregain_chan{self._output}", self._gain_db)

    def stop(self) -> None:
        if not self._may_be_on:
            return
        try:
            with self._link.doing("stopping the transmitter"):
                _mute(self._link, self._radio)
        except DeviceError:
            # The radio may be well although this connection is not.
            with connected(self._link.role, self._link.settings) as link, link.doing("being muted"):
                _mute(link, ad936x.open_radio(link))
        finally:
            self._drop_buffer()
        self._may_be_on = False

    def close(self) -> None:
        """The bench has stopped the transmitter by now, and has reported any failure to."""
        self._drop_buffer()

    def _drop_buffer(self) -> None:
        if self._radio._txbuf is not None:
            self._link.destroy(self._radio._txbuf)
            self._radio.tx_destroy_buffer()


def _mute(link: IioLink, radio: Any) -> None:
    for output in range(ad936x.channels(link)):
        setattr(radio, f"tx_hardwaregain_chan{output}", _MUTED_DB)
    radio.disable_dds()


def _prepare(link: IioLink, rate_hz: float) -> None:
    """What the receiver does for its own radio. Muting comes first, as this opens the gate."""
    with link.doing("being set up"):
        radio = ad936x.open_radio(link)
        _mute(link, radio)
        restore_chip(link)
        if tdd := Tdd.find(link):
            tdd.release()
        ad936x.set_rate(link, radio, rate_hz)


class Ad936xTransmitterSettings(LinkSettings, TransmitterSettings):
    """``upconverter_hz`` is the LO of a mixer behind the radio. It may lie on either side."""

    gain_db: GainDb
    output: int = Field(1, ge=1, le=2)
    upconverter_hz: CarrierHz | None = None

    def check_tuning(self, radio: Radio, front_end: FrontEnd) -> None:
        ad936x.check_rate(radio.sample_rate_hz, "an AD936x")
        advice = "give the LO of its up-converter as transmitter.upconverter_hz"
        ad936x.check_lo(abs(self._if_hz(radio)), "transmitter: an AD936x", advice)

    def _if_hz(self, radio: Radio) -> float:
        """Negative if the up-converter's LO lies above the carrier."""
        return radio.carrier_hz - (self.upconverter_hz or 0)

    @contextmanager
    def open(self, context: Context) -> Iterator[Transmitter]:
        if_hz, mixer_hz = self._if_hz(context.radio), self.upconverter_hz or 0
        with connected("transmitter", self) as link:
            _prepare(link, context.radio.sample_rate_hz)
            transmitter = Ad936xTransmitter(
                link, self.driver, self.output - 1, self.gain_db, abs(if_hz), if_hz < 0, mixer_hz
            )
            with closing(transmitter):
                yield transmitter


class PhaserTransmitterSettings(TransmitterSettings):
    """The receiver's second output, mixed up by the Phaser's own LO. ``port`` is OUT1 or OUT2."""

    gain_db: GainDb
    port: int = Field(2, ge=1, le=2)

    @contextmanager
    def open(self, context: Context) -> Iterator[Transmitter]:
        phaser = context.shared(Phaser, _not_a_kit)
        receiver = context.shared(Ad936xReceiver, _not_a_kit)
        transmitter = Ad936xTransmitter(
            receiver.link, self.driver, _OUTPUT_TO_PHASER, self.gain_db, phaser.if_hz, inverted=True
        )
        try:
            phaser.route_transmitter(self.port)
            yield transmitter
        finally:
            transmitter.close()
            # The radio is muted by now; this only takes the LO off the port.
            with suppress(DeviceError):
                phaser.route_transmitter(None)


def _not_a_kit() -> NoReturn:
    raise InputError(
        'transmitter.driver: "phaser" needs the array "phaser" and the receiver "ad936x"; '
        'for a radio of its own, write "ad936x"'
    )
