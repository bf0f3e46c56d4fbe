"""What a campaign ran: its bench, scene, methods and sweeps, as its report states them."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from isac.drivers.support.errors import InputError
from isac.testbed.campaign.folder import CampaignFolder
from isac.testbed.campaign.formatting import counted, listed, rough_duration, some
from isac.testbed.formats.csv_table import as_text
from isac.testbed.formats.recording import Header, open_recording


def setup_facts(folder: CampaignFolder, methods: Sequence[str]) -> Iterator[tuple[str, str]]:
    grid, contents = folder.grid, folder.manifest.contents
    again, swept = contents.get("re-estimation"), {axis.key for axis in grid.axes}
    header = _first_header(folder)
    yield "Bench", _bench(header, contents["bench"], swept)
    if any(contents["scene"]):
        yield "Scene", some([_scene(scene) for scene in contents["scene"]])
    if methods:
        yield "Method", ", ".join(methods)
    if header and header.tracking:
        site = header.tracking.model_dump(mode="json", exclude_defaults=True)
        site = {"tracker": header.tracking.tracker, "duration_s": header.tracking.duration_s} | site
        site = {key: value for key, value in site.items() if f"tracking.{key}" not in swept}
        yield "Tracking", listed({key: (again or {}).get(key, site[key]) for key in site})
    if truth := folder.manifest.truth:
        yield "Truth", truth.file
    yield "Calibration", _calibration(contents)
    if again is not None:
        changes = {key: value for key, value in again.items() if value and key != "calibration"}
        yield "Estimated again", listed(changes) or "with the settings of the measurement"
    for axis in grid.axes:
        yield "Swept", f"{axis.name}: {some([as_text(value) for value in axis.values])}"
    fixed = contents["plan"]["set"]
    if fixed := {key: value for key, value in fixed.items() if not key.startswith("tracking.")}:
        yield "Set", listed(fixed)
    yield "Repeats", f"{grid.repeats:,}, with seed {grid.seed}"
    if times := [(outcome.ended, outcome.duration_s) for outcome in folder.outcomes()]:
        spent = rough_duration(sum(duration_s for _, duration_s in times))
        yield "Ended", f"{max(times)[0]:%Y-%m-%d %H:%M} UTC, after {spent} of work"


def _first_header(folder: CampaignFolder) -> Header | None:
    """None if no point was measured, or if the recordings have been taken away."""
    if first := next((outcome for outcome in folder.outcomes() if outcome.result), None):
        with suppress(InputError):
            return open_recording(folder.run_folder(first.point)).header
    return None


def _bench(header: Header | None, tables: dict[str, Any], swept: set[str]) -> str:
    if header is None:
        drivers = {
            r: t["driver"] for r, t in tables.items() if isinstance(t, dict) and "driver" in t
        }
        return listed(drivers) or "not known"
    devices = "; ".join(device.identity for device in header.devices.values())
    carrier = "" if "radio.carrier_hz" in swept else f"{header.bench.carrier_hz / 1e9:g} GHz: "
    varied = any(key.startswith("array.") for key in swept)
    return f"{carrier}{devices}{', at the first point' * varied}"


def _scene(scene: dict[str, Any]) -> str:
    if "room" not in scene:
        traced = " and paths through time" * ("traced_paths" in scene)
        return counted(len(scene.get("path", ())), "listed path") + traced
    people = len(scene.get("person", ()))
    return f"a room with {people} {'person' if people == 1 else 'people'}"


def _calibration(contents: dict[str, Any]) -> str:
    if contents.get("re-estimation", {}).get("calibration"):
        return "a record that was given afterwards"
    if (rule := contents["plan"]["calibrate"]) is not None:
        return f"measured during the campaign, with {listed(rule)}"
    records = sum(map(bool, contents["calibration"]))
    return counted(records, "stored record") if records else "none"
