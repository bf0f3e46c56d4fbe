"""What a recording's bursts add to a result: levels, faults and the link's quality."""

import math
from collections.abc import Sequence
from dataclasses import replace

from isac.testbed.analysis.demodulator import Part
from isac.testbed.formats.link_quality import LinkQuality
from isac.testbed.formats.recording import Recording
from isac.testbed.formats.results import Result, with_warnings
from isac.testbed.nr.events import Events


def with_burst_facts(result: Result, parts: Sequence[Part], recording: Recording) -> Result:
    header, last_stage = recording.header, parts[-1].stage.record
    bursts = {burst.global_index: burst for part in parts for burst in part.bursts}.values()
    clipped = sum(burst.clipped for burst in bursts)
    warnings = list(sum((part.events for part in parts), Events()).sentences())
    if last_stage.cycle == recording.stages[-1].record.cycle:
        warnings += recording.warnings
    if clipped:
        share = clipped / (4 * sum(burst.length for burst in bursts))
        warnings.append(f"{100 * share:.2g} % of the samples clipped; lower receiver.gain_db")
    if overflows := sum(burst.overflow for burst in bursts):
        warnings.append(
            f"{overflows} bursts are left out, since the receiver may have lost samples in them "
            "(overflow); run isac doctor"
        )
    peak = max(burst.peak for burst in bursts) / header.bench.receiver.full_scale
    # A payload decoded from noise alone would be chance, and so would its carrier offset.
    links = [part.link for part in parts if part.link and result.paths]
    return replace(
        with_warnings(result, warnings),
        emulated=header.emulated,
        timing=header.timing,
        turntable_deg=last_stage.turntable_deg,
        peak_dbfs=20 * math.log10(peak) if peak else None,
        clipped=clipped,
        link=LinkQuality.pooled(links) if links else None,
    )
