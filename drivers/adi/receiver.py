"""A two-channel AD936x receiver, such as a Pluto or an FMCOMMS board, behind any array."""

import errno
import math
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from isac.drivers.adi import ad936x
from isac.drivers.adi.link import IioLink, LinkSettings, connected
from isac.drivers.adi.stale_state import restore_chip
from isac.drivers.adi.tdd import Tdd
from isac.drivers.interface.program import Burst, ReceiverSpec, Slot
from isac.drivers.interface.protocols import Capture, DeviceInfo, Finding, Receiver
from isac.drivers.interface.settings import Context, FrontEnd, Radio, RateHz, ReceiverSettings
from isac.drivers.support.errors import DeviceError, ScheduleError

FULL_SCALE = 2048
LONGEST_BURST = 1 << 21

_BURST_OVERHEAD_S = 2e-3
"""A guess at the round trips that ask for a buffer and read the overflow flag."""
_VIRTUAL_CLOCK = "isac,requested_s"
_AD9363_RATED_HZ = 20e6
_NEEDS_MIXER = "a higher radio.carrier_hz needs an array with a down-converter"
_STATUS, _OVERFLOW = 0x80000088, 0b100
_WATCHED_LENGTH = 1 << 15
"""Shorter bursts are not checked for overflow: asking would take longer than their transfer."""
_PROBE = Burst(1024, (Slot(0, 0),))
_WIDEST_FILTER_HZ = 56e6


class Ad936xReceiverSettings(LinkSettings, ReceiverSettings):
    """The ``[receiver]`` table.

    Attributes:
        trigger: whether the TDD engine's pin (L10P on a Pluto) is wired to the array.
        link_rate_hz: the samples a second that reach the host. The default is a Pluto's USB.
    """

    gain_db: int = Field(20, ge=-10, le=73)
    trigger: bool = False
    link_rate_hz: RateHz = 3e6

    def describe(self, radio: Radio) -> ReceiverSpec:
        return ReceiverSpec(
            radio.sample_rate_hz,
            FULL_SCALE,
            LONGEST_BURST,
            timestamps=False,
            triggers=self.trigger,
            link_rate_hz=self.link_rate_hz,
            burst_overhead_s=_BURST_OVERHEAD_S,
        )

    def check_tuning(self, radio: Radio, front_end: FrontEnd) -> None:
        ad936x.check_rate(radio.sample_rate_hz, "an AD936x")
        ad936x.check_lo(front_end.if_hz or radio.carrier_hz, "receiver: an AD936x", _NEEDS_MIXER)

    @contextmanager
    def open(self, context: Context) -> Iterator[Receiver]:
        with connected("receiver", self) as link:
            receiver = Ad936xReceiver(link, self, context)
            try:
                receiver.probe()
                yield context.shared(Ad936xReceiver, lambda: receiver)
            except DeviceError:
                receiver.cancel()
                raise
            finally:
                receiver.close()


class Ad936xReceiver:
    """Each burst is one buffer, so the link's speed cannot tear it."""

    def __init__(self, link: IioLink, settings: Ad936xReceiverSettings, context: Context) -> None:
        self.link = link
        self._front_end = context.front_end
        self._carrier_hz = context.radio.carrier_hz
        self._buffer: Any = None
        self._length = 0
        self._flag_usable = True
        self._opened_s, self._next_start = time.monotonic(), 0
        with link.doing("being set up"):
            self._radio = ad936x.open_radio(link)
            ad936x.require_two_channels(link)
            restore_chip(link)
            self._adc = self._radio._rxadc
            self._tdd = Tdd(link) if settings.trigger else Tdd.find(link)
            if self._tdd:
                self._tdd.release()
            rate_hz = ad936x.set_rate(link, self._radio, context.radio.sample_rate_hz)
            self._radio.rx_rf_bandwidth = round(min(rate_hz, _WIDEST_FILTER_HZ))
            self._if_hz = self._set_lo(self._front_end.if_hz or self._carrier_hz)
            self._set_gain(settings.gain_db)
            read_back = {
                "sample_rate_hz": rate_hz,
                "lo_hz": self._if_hz,
                "if_hz": self._front_end.if_hz,
                "gain_db": float(self._radio.rx_hardwaregain_chan0),
                "bandwidth_hz": float(self._radio.rx_rf_bandwidth),
                "firmware": link.attributes.get("fw_version"),
                "chip": ad936x.chip_model(link),
            }
        self.spec = replace(settings.describe(context.radio), sample_rate_hz=rate_hz)
        self.info = DeviceInfo(settings.driver, ad936x.identity(link), link.emulated, read_back)

    def probe(self) -> None:
        """Prove that samples flow, and learn whether the overflow flag means anything.

        It may trip as soon as any buffer ends. If a tiny burst sets it, that is so here.
        """
        self._flag_usable = not self._capture(_PROBE, watched=True).overflow
        settings = {**self.info.settings, "reports_overflow": self._flag_usable}
        self.info = replace(self.info, settings=settings)

    def capture(self, burst: Burst) -> Capture:
        if burst.trigger_period is not None and not self.spec.triggers:
            raise ScheduleError("the trigger is not wired; wire it and set receiver.trigger = true")
        return self._capture(burst, self._flag_usable and burst.length >= _WATCHED_LENGTH)

    def tune(self, carrier_hz: float) -> None:
        """Follow the carrier. Behind a fixed down-converter, that moves the IF."""
        shift_hz = (carrier_hz - self._carrier_hz) * (-1 if self._front_end.inverted else 1)
        with self.link.doing("tuning"):
            self._set_lo(self._if_hz + shift_hz)

    def check(self) -> Iterator[Finding]:
        firmware = self.info.settings["firmware"] or "of unknown version"
        engine = "has the TDD engine" if self._tdd else "has no TDD engine, and needs none here"
        yield Finding("firmware", True, f"{firmware}; it {engine}")
        chip = ad936x.chip_model(self.link)
        if chip.startswith("AD9363") and self.spec.sample_rate_hz > _AD9363_RATED_HZ:
            chip += f", which is rated for a band of {_AD9363_RATED_HZ / 1e6:g} MHz only"
        yield Finding("channel mode", True, f"two channels with manual gain, on an {chip}")

    def cancel(self) -> None:
        """Let the buffer go without a farewell: what stopped one device may have stopped this."""
        if self._buffer is not None:
            self._buffer.cancel()

    def close(self) -> None:
        self._drop_buffer()
        if self._tdd and self._tdd.gating:
            # If this fails, the next run releases the gate as it opens.
            with suppress(DeviceError), self.link.doing("releasing its trigger"):
                self._tdd.release()

    def _set_lo(self, frequency_hz: float) -> float:
        ad936x.check_lo(frequency_hz, self.link.name, _NEEDS_MIXER)
        return ad936x.set_lo(self.link, self._radio, "rx_lo", frequency_hz)

    def _set_gain(self, gain_db: int) -> None:
        for channel in ("chan0", "chan1"):
            # Until AGC is off, a gain is ignored without a word.
            setattr(self._radio, f"gain_control_mode_{channel}", "manual")
            setattr(self._radio, f"rx_hardwaregain_{channel}", gain_db)
            if (found := getattr(self._radio, f"rx_hardwaregain_{channel}")) != gain_db:
                raise DeviceError(
                    f"{self.link.name} has a gain of {found} dB when asked for {gain_db} dB; "
                    "choose a receiver.gain_db that it offers at this frequency"
                )

    def _capture(self, burst: Burst, watched: bool) -> Capture:
        try:
            with self.link.doing("capturing"):
                if watched:
                    self._adc.reg_write(_STATUS, _OVERFLOW)
                start = self._fill(burst)
                overflow = watched and bool(self._adc.reg_read(_STATUS) & _OVERFLOW)
        except BaseException:
            self._drop_buffer()
            raise
        inputs = np.frombuffer(self._buffer.read(), "<i2").reshape(-1, 2, 2)
        if len(inputs) < burst.length:
            raise DeviceError(f"{self.link.name} sent only part of a burst; restart it")
        return Capture(to_chains(inputs, self._front_end), start, exact=False, overflow=overflow)

    def _fill(self, burst: Burst) -> int:
        """Fill the buffer, and return the host's guess of its first sample's index."""
        period, tdd = burst.trigger_period, self._tdd
        if tdd and (period or tdd.gating):
            # Only a new buffer is armed before it is read, in time for the trigger.
            self._drop_buffer()
            if period:
                tdd.gate(period, math.ceil(burst.length / period))
            else:
                tdd.release()
        if self._length != burst.length:
            self._drop_buffer()
            self._make_buffer(burst.length)
        if tdd and period:
            tdd.fire()
        requested_s = time.monotonic() - self._opened_s
        self._refill()
        if virtual := self._adc.debug_attrs.get(_VIRTUAL_CLOCK):
            requested_s = float(virtual.value)  # an emulated scene does not move by our clock
        start = max(self.spec.samples(requested_s), self._next_start)
        self._next_start = start + burst.length
        return start

    def _make_buffer(self, length: int) -> None:
        for channel in self._adc.channels:
            channel.enabled = channel.scan_element
        # Further kernel buffers would fill ahead of time, with the previous beam.
        self._adc.set_kernel_buffers_count(1)
        rate_hz = self.spec.sample_rate_hz
        self.link.allow(length / rate_hz + length / (self.spec.link_rate_hz or rate_hz))
        self._buffer, self._length = self.link.iio.Buffer(self._adc, length), length

    def _refill(self) -> None:
        try:
            self.link.transfer("capturing", self._buffer.refill, lambda: self._buffer)
        except TimeoutError:
            self._buffer.cancel()
            # A radio that has hung fails this too. One that answers was waiting for a trigger.
            self._adc.reg_read(_STATUS)
            raise DeviceError(
                f"{self.link.name} answers, but no trigger started its buffer "
                f"(errno {errno.ETIMEDOUT}); stop any other program that uses its TDD engine, "
                "or restart it"
            ) from None

    def _drop_buffer(self) -> None:
        buffer, self._buffer, self._length = self._buffer, None, 0
        if buffer is not None:
            self.link.destroy(buffer)


def to_chains(inputs: NDArray[np.int16], front_end: FrontEnd) -> NDArray[np.int16]:
    """Undo the cabling and the inversion of ``(n, 2, 2)`` samples: time, input, and I and Q."""
    chains = inputs.take(front_end.channels, axis=1)
    if front_end.inverted:
        q = chains[..., 1]
        # The rails are -2048 and 2047, and a clipped value must stay on one.
        railed = (q == FULL_SCALE - 1) | (q == -FULL_SCALE)
        chains[..., 1] = -q - railed
    return chains
