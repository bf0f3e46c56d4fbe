"""What makes two plans the same: content that can change a result, however it is spelled."""

import hashlib
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from isac.testbed.campaign.plan.points import Campaign

# A bench that comes back on another address or port, or is given longer to answer, is that bench.
_CONNECTION_KEYS = {"uri", "port", "address", "key", "timeout_s", "link_rate_hz"}
_NAMING_KEYS = {"name", "calibration"}


def contents(campaign: Campaign) -> dict[str, Any]:
    """Plain values for each part, which the campaign's folder also keeps as a record."""
    plan = campaign.plan
    files = ("scene", "calibration")
    waveforms = {name: _digest(path) for name, path in campaign.waveforms.items()}
    return {
        "plan": {
            "grid": campaign.grid.model_dump(mode="json"),
            "set": {key: value for key, value in campaign.fixed.items() if key not in files},
            "calibrate": plan.calibrate
            and _finite(plan.calibrate.model_dump(exclude_defaults=True)),
        },
        "bench": {
            name: _without_connection(table)
            for name, table in campaign.tables.items()
            if name not in _NAMING_KEYS
        },
        "scene": [
            scene and scene.model_dump(mode="json", exclude_defaults=True)
            for scene in campaign.scenes.values()
        ],
        "calibration": [record and record.to_json() for record in campaign.calibrations.values()],
        **({"code": dict(campaign.code)} if campaign.code else {}),
        **({"waveform": waveforms} if waveforms else {}),
    }


def fingerprint(parts: Mapping[str, Any]) -> dict[str, str]:
    """A hash for each part, so that a refusal can say which one differs."""
    return {
        name: hashlib.sha256(json.dumps(_plain(part), sort_keys=True).encode()).hexdigest()
        for name, part in parts.items()
    }


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _finite(table: Mapping[str, Any]) -> dict[str, Any]:
    """JSON has no infinity, and a source at that distance is stored as one with none."""
    return {key: value for key, value in table.items() if value != math.inf}


def _without_connection(table: Any) -> Any:
    if not isinstance(table, Mapping):
        return table
    folded = {key.strip().lower(): value for key, value in table.items()}
    return {key: value for key, value in folded.items() if key not in _CONNECTION_KEYS}


def _plain(value: Any) -> Any:
    """The value with whole numbers as integers, so that 5.0 and 5 hash alike."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
