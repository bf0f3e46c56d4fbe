"""The names of settings in a plan, and putting a value where its name points.

A full key is a dotted path into the bench file (``sensing.beam``) or, after ``scene``, into the
scene (``scene.path.2.doppler_hz``). Lists count from 1. A key may leave out its first parts if
only one setting ends that way.
"""

import difflib
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from isac.drivers.emulator import Scene
from isac.drivers.emulator.devices import EmulatedArraySettings, EmulatedReceiverSettings
from isac.drivers.interface.settings import Radio
from isac.drivers.support.userfile import Section, fold_keys, top_level_hint
from isac.testbed.campaign.plan.plan_file import PlanFile
from isac.testbed.formats.tracking_table import Tracking
from isac.testbed.scheduler import Plan
from isac.testbed.scheduler.waveform import Waveform

SCENE = "scene"
CALIBRATION = "calibration"
TURNTABLE = "turntable_deg"
LABEL = "label"
WAVEFORM_FILE = "waveform.grid"

DEVICE_TABLES = ("radio", "array", "receiver", "transmitter", "positioner")
BENCH_TABLES = (*DEVICE_TABLES, "waveform", "sensing", "tracking")

_NUMBER = re.compile(r"[-+]?\d{1,20}(\.\d{1,20})?([eE][-+]?\d\d?)?")
_ANY_BENCH: dict[str, type[Section]] = {
    "radio": Radio,
    "waveform": Waveform,
    "sensing": Plan,
    "tracking": Tracking,
}
_EMULATED: dict[str, type[Section]] = {
    "array": EmulatedArraySettings,
    "receiver": EmulatedReceiverSettings,
}


def known_keys(scene: Scene | None) -> list[str]:
    """The keys that may be shortened. ``scene`` is None unless the bench is emulated in process.

    Those of real devices are left out: ``gain_db`` must not pass for a transmitter's power.
    """
    models = _ANY_BENCH | (_EMULATED if scene else {})
    keys = [f"{table}.{field}" for table, model in models.items() for field in model.model_fields]
    in_scene = _keys_below(SCENE, scene.model_dump(mode="json")) if scene else ()
    return [SCENE, CALIBRATION, TURNTABLE, *keys, *in_scene]


def full_key(name: str, known: Sequence[str]) -> str:
    """Raises ValueError if the name stands for no setting, or for several."""
    key = re.sub(r"\[(\d+)\]", r".\1", name)
    if key in known:
        return key
    endings = [other for other in known if other.endswith(f".{key}")]
    if len(endings) > 1:  # the scene's own array, source and walls come before those for tracking
        endings = [other for other in endings if not other.startswith("tracking.")] or endings
    if len(endings) == 1:
        return endings[0]
    if endings:
        raise ValueError(f"fits several settings; write {' or '.join(endings[:4])}")
    table, _, rest = key.partition(".")
    if rest and table in (SCENE, LABEL, *BENCH_TABLES):
        return key
    raise ValueError(f"is no setting; {_hint(key, known)}")


def as_meant(key: str, value: Any, known: Sequence[str]) -> Any:
    """A number in quotes is that number, unless the setting might be a name or free text."""
    text = value.strip() if isinstance(value, str) else ""
    if key in known and key not in (SCENE, CALIBRATION) and _NUMBER.fullmatch(text):
        return int(text) if text.lstrip("+-").isdecimal() else float(text)
    return value


def with_value(node: Any, steps: Sequence[str], value: Any) -> Any:
    """A copy of nested tables and lists, with ``value`` at the end of ``steps``."""
    if not steps:
        return value
    step, *rest = steps
    if isinstance(node, list):
        if not (step.isdecimal() and 1 <= int(step) <= len(node)):
            raise ValueError(f"{step!r} stands where a number from 1 to {len(node)} belongs")
        index = int(step) - 1
        return [*node[:index], with_value(node[index], rest, value), *node[index + 1 :]]
    if step.isdecimal():
        raise ValueError(f"there is no list to take item {step} from; give the whole list")
    if not isinstance(node, Mapping | None):
        raise ValueError(f"{step!r} follows a setting that has no parts; remove it")
    table = fold_keys(node or {})
    return table | {step: with_value(table.get(step), rest, value)}


def _keys_below(stem: str, node: Any) -> Iterator[str]:
    if isinstance(node, list):
        node = {number: item for number, item in enumerate(node, start=1) if isinstance(item, dict)}
    if isinstance(node, dict):
        for step, child in node.items():
            yield f"{stem}.{step}"
            yield from _keys_below(f"{stem}.{step}", child)


def _hint(key: str, known: Sequence[str]) -> str:
    if key == "seed":
        return f"every point has its own seed, so set repeats instead; {top_level_hint(key)}"
    if key in PlanFile.model_fields:
        return top_level_hint(key)
    if re.search("turn|azimuth|^angle", key):
        return f"the turntable's angle is {TURNTABLE!r}"
    spellings = {other.rpartition(".")[2]: other for other in known} | {k: k for k in known}
    if close := difflib.get_close_matches(key, spellings, n=1, cutoff=0.7):
        return f"did you mean {spellings[close[0]]!r}?"
    return (
        "name it with its table, as in sensing.beam, receiver.gain_db or scene.snr_db; "
        f"a note of your own is {LABEL}.{key}"
    )
