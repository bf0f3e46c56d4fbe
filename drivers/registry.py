"""From ``driver = "name"`` in a bench file to that driver's settings, imported only when named."""

import pkgutil
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, SerializeAsAny, ValidationInfo

from isac.drivers.interface.settings import (
    ArraySettings,
    ConverterSettings,
    DeviceSettings,
    PositionerSettings,
    ReceiverSettings,
    TransmitterSettings,
)
from isac.drivers.support.userfile import Section, fold_keys, suggestion

EMULATOR = "emulator"

_BUILT_IN: dict[type[DeviceSettings], dict[str, str]] = {
    ArraySettings: {
        "emulator": "emulator.devices:EmulatedArraySettings",
        "phaser": "adi.phaser:PhaserSettings",
        "sequencer": "sequencer.settings:SequencerSettings",
        "bbox": "tmytek.bbox:BBoxSettings",
        "bbox-fast": "tmytek.fast:FastBBoxSettings",
    },
    ConverterSettings: {
        "mixer": "converter:MixerSettings",
        "udbox": "tmytek.udbox:UdBoxSettings",
        "udbox5g": "tmytek.udbox5g:UdBox5gSettings",
    },
    ReceiverSettings: {
        "emulator": "emulator.devices:EmulatedReceiverSettings",
        "ad936x": "adi.receiver:Ad936xReceiverSettings",
        "uhd": "uhd.receiver:UhdReceiverSettings",
    },
    TransmitterSettings: {
        "emulator": "emulator.devices:EmulatedTransmitterSettings",
        "ad936x": "adi.transmitter:Ad936xTransmitterSettings",
        "phaser": "adi.transmitter:PhaserTransmitterSettings",
        "uhd": "uhd.transmitter:UhdTransmitterSettings",
        "external": "external:ExternalSettings",
    },
    PositionerSettings: {
        "emulator": "emulator.turntable.table:EmulatedTurntableSettings",
        "gs232": "turntable.gs232:Gs232Settings",
        "grbl": "turntable.grbl:GrblSettings",
    },
}


def _find(role: type[DeviceSettings], name: str) -> type[DeviceSettings]:
    """A built-in driver, or a lab's own, named as ``module:Class``."""
    known = _BUILT_IN[role]
    if ":" not in name:
        if name not in known:
            raise ValueError(f"driver: there is no {name!r}; {suggestion(name, known)}")
        name = f"isac.drivers.{known[name]}"
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"driver: cannot import {name!r} ({error}); install it, or put its folder on PYTHONPATH"
        ) from None
    if not (isinstance(found, type) and issubclass(found, role)):
        raise ValueError(f"driver: {name!r} must be a subclass of {role.__name__}")
    return found


def _by_driver(role: type[DeviceSettings]) -> BeforeValidator:
    def choose(table: Any, info: ValidationInfo) -> Any:
        if not isinstance(table, Mapping):
            return table
        table = fold_keys(table)
        name = table.get("driver")
        if not isinstance(name, str):
            raise ValueError(f"driver: missing; choose from {', '.join(_BUILT_IN[role])}")
        name = name.strip() if ":" in name else name.strip().lower()
        if role is ArraySettings and isinstance(inner := table.get("converter"), Mapping):
            named = _Named.model_validate({"converter": inner}, context=info.context)
            table["converter"] = named.converter
        return _find(role, name).model_validate(table | {"driver": name}, context=info.context)

    return BeforeValidator(choose)


class _Named(Section):
    """The device that an array's table names. It is a table so that errors give the whole key."""

    converter: Annotated[ConverterSettings, _by_driver(ConverterSettings)]


AnyArray = Annotated[SerializeAsAny[ArraySettings], _by_driver(ArraySettings)]
AnyReceiver = Annotated[SerializeAsAny[ReceiverSettings], _by_driver(ReceiverSettings)]
AnyTransmitter = Annotated[SerializeAsAny[TransmitterSettings], _by_driver(TransmitterSettings)]
AnyPositioner = Annotated[SerializeAsAny[PositionerSettings], _by_driver(PositionerSettings)]
