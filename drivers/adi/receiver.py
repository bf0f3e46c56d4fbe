"""A two-channel AD936x receiver, such as a Pluto or an FMCOMMS board, behind any array."""

import errno
import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from isac.drivers.adi import ad936x
from isac.drivers.adi.link import IioLink, LinkSettings, connected
from isac.drivers.adi.stale_state import restore_chip
from isac.drivers.adi.tdd import Pulses, Tdd
from isac.drivers.interface.program import Burst, ReceiverSpec, Slot
from isac.drivers.interface.protocols import Capture, DeviceInfo, Finding, Receiver
from isac.drivers.interface.settings import Context, FrontEnd, Radio, RateHz, ReceiverSettings
from isac.drivers.support.errors import DeviceError, ScheduleError

FULL_SCALE = 2048
LONGEST_BURST = 1 << 21

_BURST_OVERHEAD_S = 2e-3
"""A guess at the round trips that ask for a buffer and read the overflow flag."""
_KERNEL_BUFFERS = 64
"""The most that the kernel grants. The host always holds the one that it read last."""
_VIRTUAL_CLOCK = "isac,requested_s"
_AD9363_RATED_HZ = 20e6
_NEEDS_MIXER = "a higher radio.carrier_hz needs an array with a down-converter"
_NO_ENGINE = "has no TDD engine, which a Pluto needs to follow people, and has from 0.38"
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
            queued_bursts=_KERNEL_BUFFERS - 1,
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
    """Each burst is one buffer, so the link's speed cannot tear it.

    Every buffer that the kernel has queued waits for the next pulse of the TDD engine. So a run of
    short bursts keeps exact intervals, and the gaps between them never cross the link.
    """

    def __init__(self, link: IioLink, settings: Ad936xReceiverSettings, context: Context) -> None:
        self.link = link
        self._front_end = context.front_end
        self._carrier_hz = context.radio.carrier_hz
        self._buffer: Any = None
        self._shape = (0, 0)  # the buffer's length, and how many the kernel has of it
        self._engine_free_s = 0.0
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
        if not self._tdd:
            self.spec = replace(self.spec, queued_bursts=1)
        self.info = DeviceInfo(settings.driver, ad936x.identity(link), link.emulated, read_back)

    def probe(self) -> None:
        """Prove that samples flow, and learn whether the overflow flag means anything.

        It may trip as soon as any buffer ends. If a tiny burst sets it, that is so here.
        """
        self._flag_usable = not self._capture([_PROBE], watched=True)[0].overflow
        settings = {**self.info.settings, "reports_overflow": self._flag_usable}
        self.info = replace(self.info, settings=settings)

    def capture(self, burst: Burst) -> Capture:
        return self.capture_train([burst])[0]

    def capture_train(self, bursts: Sequence[Burst]) -> Sequence[Capture]:
        if bursts[0].trigger_period is not None and not self.spec.triggers:
            raise ScheduleError("the trigger is not wired; wire it and set receiver.trigger = true")
        # The flag trips in the gap between two buffers.
        alone = len(bursts) == 1 and bursts[0].length >= _WATCHED_LENGTH
        return self._capture(bursts, watched=alone and self._flag_usable)

    def tune(self, carrier_hz: float) -> None:
        """Follow the carrier. Behind a fixed down-converter, that moves the IF."""
        shift_hz = (carrier_hz - self._carrier_hz) * (-1 if self._front_end.inverted else 1)
        with self.link.doing("tuning"):
            self._set_lo(self._if_hz + shift_hz)

    def check(self) -> Iterator[Finding]:
        firmware = self.info.settings["firmware"] or "of unknown version"
        engine = "has the TDD engine" if self._tdd else _NO_ENGINE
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
        if self._tdd and self._tdd.pulses:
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

    def _capture(self, bursts: Sequence[Burst], watched: bool) -> list[Capture]:
        """One burst, or several of one length and interval."""
        length, trigger_period = bursts[0].length, bursts[0].trigger_period
        period = (bursts[-1].after if len(bursts) > 1 else trigger_period) or 0
        span = (len(bursts) - 1) * period + length
        pulses = Pulses(period, math.ceil(span / period), bool(trigger_period)) if period else None
        try:
            with self.link.doing("capturing"):
                if watched:
                    self._adc.reg_write(_STATUS, _OVERFLOW)
                self._queue(length, len(bursts), pulses)
                start, buffers = self._fill(len(bursts), span, period)
                overflow = watched and bool(self._adc.reg_read(_STATUS) & _OVERFLOW)
        except BaseException:
            self._drop_buffer()
            raise
        inputs = np.frombuffer(b"".join(buffers), "<i2").reshape(-1, 2, 2)
        if len(inputs) < len(bursts) * length:
            raise DeviceError(f"{self.link.name} sent only part of a burst; restart it")
        chains = np.split(to_chains(inputs, self._front_end), len(bursts))
        return [
            Capture(samples, start + number * period, exact=False, overflow=overflow)
            for number, samples in enumerate(chains)
        ]

    def _fill(self, count: int, span: int, period: int) -> tuple[int, list[bytearray]]:
        """The host's guess of the first sample's index, and the samples of so many buffers."""
        if self._tdd and period:
            time.sleep(max(self._engine_free_s - time.monotonic(), 0))
            self._tdd.fire()
        requested_s = time.monotonic() - self._opened_s
        buffers = self._read(count)
        if period:  # The engine ignores a new start until its last period is over.
            self._engine_free_s = time.monotonic() + -span % period / self.spec.sample_rate_hz
        if virtual := self._adc.debug_attrs.get(_VIRTUAL_CLOCK):
            requested_s = float(virtual.value)  # an emulated scene does not move by our clock
        start = max(self.spec.samples(requested_s), self._next_start)
        self._next_start = start + span
        return start, buffers

    def _queue(self, length: int, count: int, pulses: Pulses | None) -> None:
        """Have so many buffers wait for these pulses or, if there are none, one for its request."""
        # Without a gate, further kernel buffers would fill ahead of time, with the previous beam.
        shape, tdd = (length, count + (count > 1)), self._tdd
        if tdd and (pulses or tdd.pulses):
            # A lone buffer is queued only when it is new or is read, and that is after the trigger.
            if count == 1 or pulses != tdd.pulses:
                self._drop_buffer()
            if pulses:
                tdd.gate(pulses)
            else:
                tdd.release()
        if self._shape == shape:
            return
        self._drop_buffer()
        for channel in self._adc.channels:
            channel.enabled = channel.scan_element
        self._adc.set_kernel_buffers_count(shape[1])
        rate_hz, link_rate_hz = self.spec.sample_rate_hz, self.spec.link_rate_hz
        air = pulses.period * count if pulses and count > 1 else length
        self.link.allow(air / rate_hz + count * length / (link_rate_hz or rate_hz))
        self._buffer, self._shape = self.link.iio.Buffer(self._adc, length), shape

    def _read(self, count: int) -> list[bytearray]:
        buffer, buffers = self._buffer, []

        def refill() -> None:
            for _ in range(count):
                buffer.refill()
                buffers.append(buffer.read())

        try:
            self.link.transfer("capturing", refill, lambda: buffer)
        except TimeoutError:
            self._buffer.cancel()
            # A radio that has hung fails this too. One that answers was waiting for a trigger.
            self._adc.reg_read(_STATUS)
            raise DeviceError(
                f"{self.link.name} answers, but no trigger started its buffer "
                f"(errno {errno.ETIMEDOUT}); stop any other program that uses its TDD engine, "
                "or restart it"
            ) from None
        return buffers

    def _drop_buffer(self) -> None:
        buffer, self._buffer, self._shape = self._buffer, None, (0, 0)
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
