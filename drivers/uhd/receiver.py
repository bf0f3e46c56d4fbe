"""Two channels of a USRP as the receiver, behind any array."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import accumulate
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from isac.drivers.interface.program import Burst, Grid, ReceiverSpec
from isac.drivers.interface.protocols import Capture, Finding, Receiver
from isac.drivers.interface.settings import Context, FrontEnd, Radio, ReceiverSettings
from isac.drivers.support.errors import DeviceError, InputError, ScheduleError
from isac.drivers.support.worker.process import WorkerError
from isac.drivers.support.worker.wire import RefusedError
from isac.drivers.uhd.errors import PassingError
from isac.drivers.uhd.models import MODELS
from isac.drivers.uhd.radio import SAME_GAIN_DB, Radios, Usrp, UsrpSettings, opened

FULL_SCALE = 1 << 15
LONGEST_BURST = 1 << 23

_TRIES = 3
_NEEDS_CONVERTER = "give an [array.converter] whose IF it can reach"
_PHASE_KEEPING_BOARDS = ("UBX", "SBX")
_SLOW_HOST_SIGNS = ("could not be resized", "frame size", "MTU")
_HOST_ADVICE = (
    "samples may be lost; run the sysctl commands that it gives, and set the MTU of the host's "
    "interface to 9000"
)


class UhdReceiverSettings(UsrpSettings, ReceiverSettings):
    """docs/usrp.md explains each key."""

    gain_db: float = Field(30.0, ge=-20, le=100)
    channels: tuple[Annotated[int, Field(ge=0, le=7)], Annotated[int, Field(ge=0, le=7)]] = (0, 1)
    antenna: str | None = Field(None, max_length=40)
    trigger_pin: int | None = Field(None, ge=0)
    lead_s: float = Field(0.003, ge=1e-5, le=1)

    @model_validator(mode="after")
    def _wired(self) -> Self:
        if self.channels[0] == self.channels[1]:
            raise ValueError("channels: give two different ones, such as [0, 1]")
        if (self.trigger_pin or 0) >= (pins := MODELS[self.model].pins):
            raise ValueError(f"trigger_pin: this model's GPIO lines are numbered 0 to {pins - 1}")
        return self

    def check_tuning(self, radio: Radio, front_end: FrontEnd) -> None:
        if_hz = front_end.if_hz or radio.carrier_hz
        self.check_reach("receiver", radio.sample_rate_hz, if_hz, _NEEDS_CONVERTER)

    def describe(self, radio: Radio) -> ReceiverSpec:
        return ReceiverSpec(
            radio.sample_rate_hz,
            FULL_SCALE,
            LONGEST_BURST,
            timestamps=True,
            triggers=self.trigger_pin is not None,
            link_rate_hz=MODELS[self.model].link_rate_hz,
            burst_overhead_s=self.lead_s,
        )

    @contextmanager
    def open(self, context: Context) -> Iterator[Receiver]:
        with opened(self, context) as usrp:
            yield UhdReceiver(usrp, self, context)


class UhdReceiver:
    """Only the bursts are sampled and sent, each at its time on the device's clock."""

    def __init__(self, usrp: Usrp, settings: UhdReceiverSettings, context: Context) -> None:
        self._usrp, self._settings, self._model = usrp, settings, MODELS[settings.model]
        self._radios = context.shared(Radios, Radios)
        self._front_end, self._carrier_hz = context.front_end, context.radio.carrier_hz
        self._latest_start: int | None = None
        if max(settings.channels) >= usrp.facts["inputs"]:
            raise InputError(
                f"receiver.channels: {usrp.name} has {usrp.facts['inputs']}, counted from 0; "
                "name two of them"
            )
        rate_hz = context.radio.sample_rate_hz
        channels = sorted(settings.channels)
        found = usrp.ask(
            "prepare_receiver", channels=channels, rate_hz=rate_hz, antenna=settings.antenna
        )
        usrp.require_rate(found["rate_hz"], rate_hz)
        frequency_hz, gain_db = self._tune(self._carrier_hz)
        trigger = [self._model.gpio_port, self._model.gpio_source, settings.trigger_pin]
        usrp.ask(
            "start_receiver",
            inputs=[channels.index(settings.channels[n]) for n in self._front_end.channels],
            inverted=self._front_end.inverted,
            queued=self._model.queued,
            trigger=None if settings.trigger_pin is None else trigger,
        )
        self.spec = replace(settings.describe(context.radio), sample_rate_hz=found["rate_hz"][0])
        keeping = all(board.startswith(_PHASE_KEEPING_BOARDS) for board in found["boards"])
        self.info = usrp.info(
            {
                "sample_rate_hz": self.spec.sample_rate_hz,
                "lo_hz": frequency_hz,
                "if_hz": self._front_end.if_hz,
                "gain_db": gain_db,
                "phase_repeats": keeping and settings.keeps_phase(rate_hz, frequency_hz),
                **{key: found[key] for key in ("antenna", "bandwidth_hz", "master_clock_hz")},
            }
        )

    def capture(self, burst: Burst) -> Capture:
        return self.capture_train([burst])[0]

    def capture_train(self, bursts: Sequence[Burst]) -> Sequence[Capture]:
        period = bursts[0].trigger_period
        self._require_trigger(period)
        # Triggers cannot be sent again, since the array has stepped on them.
        for attempt in range(_TRIES - 1 if period is None else 0):
            with suppress(PassingError):
                return self._capture(bursts, self._settings.lead_s * 2**attempt)
        return self._capture(bursts, self._settings.lead_s * (1 if period else 2 ** (_TRIES - 1)))

    @contextmanager
    def stream(
        self, bursts: Sequence[Burst], grid: Grid | None
    ) -> Iterator[Iterator[Sequence[Capture]]]:
        """The worker orders and reads the bursts, and keeps their passes until they are fetched."""
        self._require_trigger(bursts[0].trigger_period)
        try:
            yield self._passes(
                [burst.length for burst in bursts], bursts[0].trigger_period or 0, grid
            )
        finally:
            with suppress(WorkerError):  # then it has been ended, and has said so
                self._usrp.ask("stop_passes")

    def tune(self, carrier_hz: float) -> None:
        """Follow the carrier. Behind a fixed down-converter, that moves the IF."""
        self._tune(carrier_hz)

    def check(self) -> Iterator[Finding]:
        settings = self.info.settings
        detail = f"locked to its {settings['reference']} reference, and both LOs are locked"
        yield Finding("radio clocks", True, detail)
        detail = "it is new at every open, so the estimator fits it to each measurement"
        if settings["phase_repeats"]:
            detail = "timed tuning keeps it from one open to the next"
        yield Finding("chain phase", True, detail)
        if warnings := " ".join(self._usrp.worker.warnings()):
            slow = any(sign in warnings for sign in _SLOW_HOST_SIGNS)
            yield Finding("UHD's warnings", not slow, f'"{warnings}"' + f": {_HOST_ADVICE}" * slow)

    def _require_trigger(self, period: int | None) -> None:
        if period is not None and not self.spec.triggers:
            raise ScheduleError("the trigger is not wired; wire it and set receiver.trigger_pin")

    def _tune(self, carrier_hz: float) -> tuple[float, float]:
        usrp, front_end, wanted_db = self._usrp, self._front_end, self._settings.gain_db
        shift_hz = (carrier_hz - self._carrier_hz) * (-1 if front_end.inverted else 1)
        if_hz = (front_end.if_hz or self._carrier_hz) + shift_hz
        tuned = usrp.ask(
            "tune_receiver", frequency_hz=if_hz, gain_db=wanted_db, timed=self._model.timed_tuning
        )
        usrp.require_tuned(tuned, if_hz, _NEEDS_CONVERTER)
        if odd := [db for db in tuned["gain_db"] if abs(db - wanted_db) > SAME_GAIN_DB]:
            raise DeviceError(
                f"{usrp.name} has a gain of {odd[0]:g} dB when asked for {wanted_db:g} dB; "
                "choose a receiver.gain_db that it offers at this frequency"
            )
        return tuned["frequency_hz"][0], tuned["gain_db"][0]

    def _capture(self, bursts: Sequence[Burst], lead_s: float) -> list[Capture]:
        offsets = list(accumulate((burst.after or 0 for burst in bursts[1:]), initial=0))
        lengths, after = [burst.length for burst in bursts], bursts[0].after or 0
        earliest = self._latest_start + after if after and self._latest_start is not None else 0
        self._forget_transmit_faults()
        return self._fetch(
            "capture",
            lengths,
            extra_s=lead_s + (after + offsets[-1] + lengths[-1]) / self.spec.sample_rate_hz,
            bursts=list(zip(offsets, lengths, strict=True)),
            period=bursts[0].trigger_period,
            earliest=earliest,
            lead_s=lead_s,
        )

    def _passes(
        self, lengths: list[int], period: int, grid: Grid | None
    ) -> Iterator[list[Capture]]:
        lead_s = self._settings.lead_s
        pass_s = lead_s + len(lengths) * period / self.spec.sample_rate_hz
        repeated = {"lengths": lengths, "period": period, "lead_s": lead_s}
        self._forget_transmit_faults()
        while True:
            times = [grid.origin, grid.period] if grid else None
            # The first burst may wait for the grid for a whole period.
            extra_s = pass_s + period / self.spec.sample_rate_hz
            yield self._fetch("next_pass", lengths, extra_s=extra_s, grid=times, **repeated)

    def _forget_transmit_faults(self) -> None:
        """Those from before a capture do it no harm."""
        for sender in self._radios.sending:
            sender.ask("sender.faults")

    def _fetch(self, method: str, lengths: list[int], /, **arguments: Any) -> list[Capture]:
        stamps, payload = self._usrp.call(method, **arguments)
        for sender in self._radios.sending:
            if faults := sender.ask("sender.faults"):
                raise sender.error(RefusedError(faults[0]))
        self._latest_start = stamps[-1]
        parts = np.split(
            payload.view(np.int16).reshape(-1, 2, 2), np.cumsum(lengths[:-1], dtype=int)
        )
        return [Capture(part, stamp, exact=True) for part, stamp in zip(parts, stamps, strict=True)]
