"""The top of a run's report: what was found, how far to trust it, and what it rests on."""

from collections import Counter
from collections.abc import Iterator

from isac.drivers.emulator.physics.room import Room
from isac.testbed.formats.recording import Header
from isac.testbed.formats.results import Result, doubtful
from isac.testbed.report.page import Block, Facts, Text, Verdict
from isac.testbed.report.run_data import RunData
from isac.testbed.report.timeline import as_run
from isac.testbed.report.tracks.site import shares_coordinates, site_doubts, site_facts
from isac.testbed.report.tracks.verdict import people_verdict
from isac.testbed.scheduler.timeline import STAGE_NAMES
from isac.testbed.scoring import Score


def summary(data: RunData, score: Score | None) -> Iterator[Block]:
    trails, shown = data.trails, data.history.shown
    if trails.count:
        yield people_verdict(trails, score, list(site_doubts(trails, data.room)))
    else:
        yield paths_verdict(shown, len(doubtful(data.warnings)))
    for text in (*data.warnings, *trails.warnings):
        yield Text(text, warning=bool(doubtful([text])))
    if trails.count:
        facts = list(site_facts(trails))
        if shown and shown.estimate.snr_db is not None:
            facts.append(("SNR", f"{shown.estimate.snr_db:.1f} dB at one element"))
        if data.recording and data.cycle:
            facts.append(("Sensing plan", _cycle(data, data.recording.header)))
        yield Facts(facts)


def paths_verdict(result: Result | None, warnings: int = 0) -> Verdict:
    if result is None or not result.paths:
        return Verdict("bad", "No path found" if result else "No result")
    kinds = Counter(path.kind for path in result.paths)
    parts = ["the LoS"] * kinds["los"]
    parts += [f"{kinds[kind]} {kind}" for kind in ("moving", "static") if kinds[kind]]
    parts += [f"{kinds[None]} of unknown kind"] * bool(kinds[None])
    headline = f"{len(result.paths)} path{'s' * (len(result.paths) > 1)}: {', '.join(parts)}"
    reasons = []
    if result.estimate.snr_db is not None:
        reasons.append(f"The SNR is {result.estimate.snr_db:.1f} dB at one element.")
    if warnings:
        reasons.append(f"Read the warning{'s' * (warnings > 1)} below before you use the result.")
    return Verdict("caution" if warnings else "good", headline, reasons)


def true_room(data: RunData) -> Room | None:
    """The emulated room, if its coordinates are those of the tracks."""
    room, recording = data.room, data.recording
    if not room or not recording or any(stage.record.turntable_deg for stage in recording.stages):
        return None
    return room if shares_coordinates(data.trails, room) else None


def _cycle(data: RunData, header: Header) -> str:
    """As it was recorded, since a run that follows people may leave out a stage of its plan."""
    stages = [as_run(stage) for stage in data.cycle if stage.record.kind != "search"]
    frames = " and ".join(f"{stage.frames:,} {STAGE_NAMES[stage.kind]}" for stage in stages)
    dwells = f", in dwells of {header.plan.dwell_s * 1e3:.3g} ms" * (header.timing == "dwell")
    return f"{frames} in each cycle, {header.plan.frame_interval_s * 1e3:.3g} ms apart{dwells}"
