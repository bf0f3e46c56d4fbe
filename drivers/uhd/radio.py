"""One USRP in its worker. A receiver and a transmitter that name the same one share it."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from isac.drivers.interface.protocols import DeviceInfo
from isac.drivers.interface.settings import Context, WorkerSettings
from isac.drivers.support.errors import RESTART_EMULATOR, DeviceError, InputError
from isac.drivers.support.worker.names import BareName
from isac.drivers.support.worker.process import Library, Worker, started
from isac.drivers.support.worker.wire import RefusedError
from isac.drivers.uhd.errors import STREAM_ERRORS
from isac.drivers.uhd.models import MODELS, ModelName

_OPENING_S = 60.0
"""An N310 calibrates its transceivers as it opens, and a B210 loads its FPGA."""
_SAME_RATE = 1e-6
"""As a share. It is far less than crystals differ by."""
_SAME_FREQUENCY_HZ = 1e3
"""A synthesiser's step is finer. A frequency outside its range comes back further off."""
SAME_GAIN_DB = 0.05
"""Less than the finest step of a gain stage."""
_LOW_BAND_HZ, _LOW_BAND_CLOCK_HZ = 1e9, 20e6
"""Below the first, an X310 keeps its phase only if its daughterboards' clock is the second."""
_OUR_ARGUMENTS = ("type", "addr", "serial")
_WARNING = r"(?m)^\w*\[(?:WARNING|ERROR)\] (.*(?:\n(?!\w*\[).+)*)"
"""In UHD's log, a message runs on until the next line that starts with a level."""
_INSTALL = (
    "install UHD with its Python binding (Debian and Ubuntu: apt-get install python3-uhd), and "
    'name the Python that it is built for in each uhd table: python = "/usr/bin/python3"'
)


class UsrpSettings(WorkerSettings):
    """The keys of both roles. ``args`` are further device arguments, such as ``mgmt_addr=...``."""

    model: ModelName
    address: BareName | None = None
    serial: BareName | None = None
    args: str = Field("", max_length=1000)
    reference: Literal["internal", "external", "gpsdo"] = "internal"

    @model_validator(mode="after")
    def _named(self) -> Self:
        if not (self.address or self.serial):
            raise ValueError(
                "give the USRP's address or serial; without either, UHD would search the network "
                "and take any radio that answers"
            )
        if self.model == "b210" and self.address and not self.stand_in:
            raise ValueError("address: a B210 is on USB; give its serial instead")
        if taken := next((key for key in _OUR_ARGUMENTS if key in self._extra()), None):
            raise ValueError(f"args: leave {taken} out; model, address and serial say that")
        return self

    def resource(self) -> str:
        return f"the USRP {self.address or self.serial}"

    def worker_library(self) -> Library:
        session = "isac.drivers.uhd.session"
        return Library("UHD", self.stand_in or "uhd", session, self.python, _INSTALL, _WARNING)

    def check_reach(self, role: str, rate_hz: float, if_hz: float, advice: str) -> None:
        """Refuse, without the device, what no unit of this model can do."""
        model, name = MODELS[self.model], f"the {self.model.upper()}"
        if abs((nearest_hz := model.rate_for(rate_hz)) / rate_hz - 1) > _SAME_RATE:
            raise InputError(
                f"radio.sample_rate_hz: {name} cannot sample at {rate_hz / 1e6:.9g} MS/s; its "
                f"nearest rate is {nearest_hz / 1e6:.9g}e6"
            )
        if if_hz > model.highest_hz:
            raise InputError(
                f"{role}: {name} tunes up to {model.highest_hz / 1e9:g} GHz, not to "
                f"{if_hz / 1e9:g} GHz; {advice}"
            )

    def arguments(self, rate_hz: float, if_hz: float) -> str:
        """UHD's device arguments."""
        named = self._arguments(rate_hz, if_hz)
        return ",".join(f"{key}={value}" for key, value in named.items() if value is not None)

    def keeps_phase(self, rate_hz: float, if_hz: float) -> bool:
        """Whether timed tuning can bring the same phase between the channels back."""
        board_clock_hz = float(self._arguments(rate_hz, if_hz).get("dboard_clock_rate", 0))
        clocked = if_hz >= _LOW_BAND_HZ or board_clock_hz == _LOW_BAND_CLOCK_HZ
        return MODELS[self.model].timed_tuning and clocked

    def _arguments(self, rate_hz: float, if_hz: float) -> dict[str, Any]:
        model = MODELS[self.model]
        clock_hz = model.clock_for(rate_hz)
        ours: dict[str, Any] = {"type": model.uhd_type, "addr": self.address, "serial": self.serial}
        ours["master_clock_rate"] = clock_hz
        if model.rfnoc:  # An N310 would start all over if its reference changed later.
            ours["clock_source"] = self.reference
            ours["time_source"] = "gpsdo" if self.reference == "gpsdo" else "internal"
        if model.timed_tuning and if_hz < _LOW_BAND_HZ and not (clock_hz or 0) % _LOW_BAND_CLOCK_HZ:
            ours["dboard_clock_rate"] = _LOW_BAND_CLOCK_HZ
        return ours | self._extra()

    def _extra(self) -> dict[str, str]:
        pairs = (item.partition("=") for item in self.args.split(",") if item.strip())
        return {key.strip(): value.strip() for key, _, value in pairs}


class Usrp:
    """An open device. Its methods refuse a setting that it has coerced."""

    def __init__(self, worker: Worker, settings: UsrpSettings, context: Context) -> None:
        self.worker, self.settings, self.name = worker, settings, worker.name
        radio = context.radio
        arguments = settings.arguments(
            radio.sample_rate_hz, context.front_end.if_hz or radio.carrier_hz
        )
        try:
            self.facts, _ = worker.call("open", extra_s=_OPENING_S, arguments=arguments)
        except RefusedError as error:
            advice = (
                "check its power, its cable and its model, that no other program has it, and "
                f"that uhd_usrp_probe --args {arguments} opens it"
            )
            raise DeviceError(
                f"cannot open {self.name} ({_one_line(error)}); "
                f"{RESTART_EMULATOR if settings.stand_in else advice}"
            ) from None
        self.identity = f"USRP {self.facts['product'].upper()} {self.facts['serial']}"
        if not settings.stand_in:
            context.lock(self.identity, self.name)
        # On its internal reference, a B210 switches off the PLL that the sensor reads.
        sensed = settings.model != "b210" or settings.reference != "internal"
        if not self.ask("set_reference", source=settings.reference, sensed=sensed):
            advice = 'check the 10 MHz that it is given, or set reference = "internal"'
            raise DeviceError(
                f"{self.name} does not lock to its {settings.reference} reference; "
                f"{'restart it' if settings.reference == 'internal' else advice}"
            )

    def info(self, settings: dict[str, Any]) -> DeviceInfo:
        facts = {"reference": self.settings.reference, "uhd": self.worker.version}
        if warnings := self.worker.warnings():
            facts["uhd_warnings"] = " ".join(warnings)
        return DeviceInfo("uhd", self.identity, bool(self.settings.stand_in), settings | facts)

    def ask(self, method: str, payload: Any = b"", **arguments: Any) -> Any:
        return self.call(method, payload, **arguments)[0]

    def call(self, method: str, payload: Any = b"", **arguments: Any) -> tuple[Any, Any]:
        try:
            return self.worker.call(method, payload, **arguments)
        except RefusedError as error:
            raise self.error(error) from None

    def error(self, refusal: RefusedError) -> DeviceError:
        if named := STREAM_ERRORS.get(refusal.kind):
            return named(f"{self.name} {named.explanation}")
        return DeviceError(
            f"UHD failed on {self.name} ({_one_line(refusal)}); check "
            "its cable, and that it offers what the bench file asks of it"
        )

    def require_rate(self, found_hz: Sequence[float], wanted_hz: float) -> None:
        if odd := [hz for hz in found_hz if abs(hz / wanted_hz - 1) > _SAME_RATE]:
            raise DeviceError(
                f"{self.name} samples at {odd[0] / 1e6:.9g} MS/s when asked for "
                f"{wanted_hz / 1e6:.9g}; set radio.sample_rate_hz = {odd[0] / 1e6:.9g}e6"
            )

    def require_tuned(self, tuned: dict[str, Any], wanted_hz: float, advice: str) -> None:
        if odd := [hz for hz in tuned["frequency_hz"] if abs(hz - wanted_hz) > _SAME_FREQUENCY_HZ]:
            raise DeviceError(
                f"{self.name} tunes to {odd[0] / 1e9:g} GHz when asked for "
                f"{wanted_hz / 1e9:g} GHz; {advice}"
            )
        if not tuned["locked"]:
            raise DeviceError(
                f"the radio's own LO does not lock at {wanted_hz / 1e9:g} GHz in {self.name}; "
                "check its reference, or restart it"
            )


@dataclass
class Radios:
    """The bench's open USRPs by their resource, and those among them that are sending."""

    by_resource: dict[str, Usrp] = field(default_factory=dict)
    sending: set[Usrp] = field(default_factory=set)


@contextmanager
def opened(settings: UsrpSettings, context: Context) -> Iterator[Usrp]:
    """Only one process can claim a USRP, so its second role gets the first one's worker."""
    radios, resource = context.shared(Radios, Radios), settings.resource()
    if usrp := radios.by_resource.get(resource):
        shared = settings.model_fields_set & set(UsrpSettings.model_fields)
        for key in sorted(shared - {"timeout_s"}):
            if getattr(settings, key) != getattr(usrp.settings, key):
                raise InputError(
                    f"transmitter.{key}: differs from the receiver's, which is the same USRP; "
                    "make them equal"
                )
        yield usrp
        return
    with started(settings.worker_library(), resource, settings.timeout_s) as worker:
        radios.by_resource[resource] = Usrp(worker, settings, context)
        yield radios.by_resource[resource]


def _one_line(error: RefusedError) -> str:
    return " ".join(error.detail.split())[:300]
