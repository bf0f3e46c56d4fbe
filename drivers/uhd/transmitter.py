"""One channel of a USRP as the transmitter: a radio of its own, or the receiver's."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
from pydantic import Field

from isac.drivers.interface.array import Complex
from isac.drivers.interface.protocols import Transmitter
from isac.drivers.interface.settings import CarrierHz, Context, FrontEnd, Radio, TransmitterSettings
from isac.drivers.support.errors import DeviceError, InputError
from isac.drivers.support.worker.process import WorkerError
from isac.drivers.uhd.models import MODELS
from isac.drivers.uhd.radio import SAME_GAIN_DB, Radios, Usrp, UsrpSettings, opened

_SCALE = (1 << 15) - 1
_NEEDS_CONVERTER = "give the LO of its up-converter as transmitter.upconverter_hz"


class UhdTransmitterSettings(UsrpSettings, TransmitterSettings):
    """``gain_db`` has no default, so that the bench file says how much power goes on the air.

    ``upconverter_hz`` is the LO of a mixer behind the radio. It may lie on either side.
    """

    gain_db: float = Field(ge=-20, le=100)
    channel: int = Field(0, ge=0, le=7)
    upconverter_hz: CarrierHz | None = None

    def check_tuning(self, radio: Radio, front_end: FrontEnd) -> None:
        if_hz = abs(radio.carrier_hz - (self.upconverter_hz or 0))
        self.check_reach("transmitter", radio.sample_rate_hz, if_hz, _NEEDS_CONVERTER)

    @contextmanager
    def open(self, context: Context) -> Iterator[Transmitter]:
        with opened(self, context) as usrp:
            yield UhdTransmitter(usrp, self, context)


class UhdTransmitter:
    controlled = True

    def __init__(self, usrp: Usrp, settings: UhdTransmitterSettings, context: Context) -> None:
        self._usrp, self._settings = usrp, settings
        self._sending = context.shared(Radios, Radios).sending
        self._lo_hz = settings.upconverter_hz or 0.0
        self._inverted = self._lo_hz > context.radio.carrier_hz
        if settings.channel >= usrp.facts["outputs"]:
            raise InputError(
                f"transmitter.channel: {usrp.name} has {usrp.facts['outputs']}, counted from 0; "
                "name one of them"
            )
        rate_hz = context.radio.sample_rate_hz
        rfnoc = MODELS[settings.model].rfnoc
        found = usrp.ask(
            "prepare_transmitter", channel=settings.channel, rate_hz=rate_hz, rfnoc=rfnoc
        )
        usrp.require_rate([found["rate_hz"]], rate_hz)
        self.info = usrp.info(
            {
                "gain_db": settings.gain_db,
                "lo_hz": self._tune(context.radio.carrier_hz),
                "channel": str(settings.channel),
                "playback": found["playback"],
            }
        )

    def start(self, waveform: Complex) -> None:
        sent = waveform.conj() if self._inverted else waveform
        values = np.stack([sent.real, sent.imag], axis=-1)
        if not (len(values) and np.abs(values).max() <= 1):
            raise InputError("a waveform needs samples, with I and Q within ±1")
        self._sending.add(self._usrp)
        samples = np.rint(values * _SCALE).astype(np.int16)
        gain_db = self._usrp.ask("sender.play", samples, gain_db=self._settings.gain_db)
        self.info = replace(self.info, settings={**self.info.settings, "gain_db": gain_db})

    def stop(self) -> None:
        if self._usrp in self._sending:
            # A stream ends with its worker, and the Replay block about a second later.
            with suppress(WorkerError):
                self._usrp.ask("sender.mute")
            self._sending.discard(self._usrp)

    def tune(self, carrier_hz: float) -> None:
        """Move the IF. The up-converter's LO stays."""
        self._tune(carrier_hz)

    def _tune(self, carrier_hz: float) -> float:
        usrp, if_hz = self._usrp, abs(carrier_hz - self._lo_hz)
        tuned = usrp.ask("sender.tune", frequency_hz=if_hz, gain_db=self._settings.gain_db)
        usrp.require_tuned(tuned, if_hz, _NEEDS_CONVERTER)
        if abs(tuned["gain_db"] - self._settings.gain_db) > SAME_GAIN_DB:
            raise DeviceError(
                f"{usrp.name} cannot transmit with {self._settings.gain_db:g} dB of gain, and its "
                f"nearest is {tuned['gain_db']:g} dB; set transmitter.gain_db to one that it offers"
            )
        return float(tuned["frequency_hz"][0])
