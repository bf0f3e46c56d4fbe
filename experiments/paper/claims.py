"""The paper's claims beside our measurements. Each verdict follows from the rule written with it.

"Low SNR" is taken as -6 dB and "high SNR" as 18 dB, the two that the paper calls typical.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from experiments.markdown import markdown_table
from experiments.paper.example import Example
from experiments.paper.measurement import Sample, Study, curves
from experiments.paper.tables import rate

_LOW, _HIGH = -6, 18
# Hit rates within this many points of each other are a tie.
_TIE = 1.0


class Claim(NamedTuple):
    paper: str
    measured: str
    holds: bool


def claims_table(study: Study, examples: dict[str, Example]) -> str:
    claims = [*_angle(study), *_beams(study, examples), *_doppler(study), *_delay(study)]
    rows = [(c.paper, c.measured, "agrees" if c.holds else "**differs**") for c in claims]
    return markdown_table(("The paper says", "We measure", "Verdict"), rows)


def _methods(study: Study, experiment: str, quantity: str) -> dict[str, dict[int, Sample]]:
    """The paper's own curves: by method, or by beam."""
    return {
        variant or method: samples
        for (method, variant), samples in curves(study, experiment, quantity).items()
        if method not in ("joint", "bound") and variant != "true angles"
    }


def _listed(values: Mapping[str, float], form: str) -> str:
    return ", ".join(f"{name} {value:{form}}" for name, value in values.items())


def _alike(first: float, second: float, factor: float = 2.0) -> bool:
    return first <= factor * second and second <= factor * first


def _angle(study: Study) -> Iterator[Claim]:
    one, two = (_methods(study, f"{static}-static", "angle") for static in (1, 2))
    nmse = {name: one[name][_LOW].nmse for name in ("ab2fm", "dyn-music", "h-music")}
    yield Claim(
        "Angle, one static path: AB2FM and Dyn-MUSIC have similar NMSE even at low SNR, both "
        "under H-MUSIC's",
        f"NMSE at {_LOW} dB: {_listed(nmse, '.1e')}",
        _alike(nmse["ab2fm"], nmse["dyn-music"]) and max(nmse.values()) == nmse["h-music"],
    )
    hits = {name: two[name][_LOW].accuracy for name in ("ab2fm", "dyn-music", "spotfi")}
    yield Claim(
        "Angle, two static paths: at low SNR, AB2FM and Dyn-MUSIC beat SpotFi",
        f"% at {_LOW} dB: {_listed(hits, '.1f')}",
        min(hits["ab2fm"], hits["dyn-music"]) > hits["spotfi"],
    )
    before, after = (two["dyn-music"][snr_db].nmse for snr_db in (10, _HIGH))
    yield Claim(
        "Dyn-MUSIC's angle NMSE levels off at high SNR",
        f"{before:.1e} at 10 dB, {after:.1e} at {_HIGH} dB",
        _alike(before, after),
    )


def _beams(study: Study, examples: dict[str, Example]) -> Iterator[Claim]:
    width = {name: example.peak_width_hz for name, example in examples.items()}
    yield Claim(
        "In the example, Bartlett's peak is the broadest in Doppler and null-space's the sharpest",
        f"Hz at -3 dB: {_listed(width, '.0f')}",
        width["bartlett"] == max(width.values()) and width["null-space"] == min(width.values()),
    )
    doppler, delay = (
        {name: samples[2].accuracy for name, samples in _methods(study, "beams", quantity).items()}
        for quantity in ("doppler", "delay")
    )
    for hits, title, best in ((doppler, "Doppler", "null-space"), (delay, "delay", "sinr")):
        shown = {name: hits[name] for name in ("bartlett", "hybrid 0.5", "null-space", "sinr")}
        yield Claim(
            f"The {best} beam is best for {title}, and Bartlett is worse",
            f"% at 2 dB: {_listed(shown, '.1f')}",
            hits[best] >= max(hits.values()) - _TIE and hits["bartlett"] < hits[best],
        )
    yield Claim(
        "MVDR is comparable to the null-space and SINR beams",
        f"% at 2 dB: {doppler['mvdr']:.1f} in Doppler, {delay['mvdr']:.1f} in delay",
        all(hits["mvdr"] >= hits["sinr"] - 3 * _TIE for hits in (doppler, delay)),
    )
    yield from _gains(_methods(study, "beams", "gain"))


def _gains(gain: dict[str, dict[int, Sample]]) -> Iterator[Claim]:
    low, high = ({n: float(g[snr].value.mean()) for n, g in gain.items()} for snr in (_LOW, _HIGH))
    extremes = {name: low[name] for name in ("bartlett", "null-space")}
    designed = [share for name, share in low.items() if name != "mvdr"]
    yield Claim(
        "Of its own beams, Bartlett has the highest mean LoS gain and null-space the lowest",
        f"Share of full gain at {_LOW} dB: {_listed(extremes, '.2f')}",
        (max(designed), min(designed)) == (low["bartlett"], low["null-space"]),
    )
    for name in ("sinr", "mvdr"):
        yield Claim(
            f"As SNR rises, the {name.upper()} beam's gain falls to null-space's",
            f"{low[name]:.2f} at {_LOW} dB; {high[name]:.2f} against {high['null-space']:.2f} at "
            f"{_HIGH} dB",
            high[name] < low[name] and _alike(high[name], high["null-space"], 1.1),
        )
    sinr, nulls = gain["sinr"][_LOW].percentile(25), gain["null-space"][_LOW].percentile(75)
    yield Claim(
        f"At {_LOW} dB the SINR beam's 25th-percentile gain nearly matches null-space's 75th",
        f"{sinr:.2f} and {nulls:.2f}",
        _alike(sinr, nulls, 1.1),
    )
    tenth = {name: gain[name][_HIGH].percentile(10) for name in ("null-space", "bartlett")}
    yield Claim(
        "The null-space beam's 10th-percentile gain is well under half of Bartlett's",
        f"At {_HIGH} dB: {_listed(tenth, '.2f')}",
        tenth["null-space"] < tenth["bartlett"] / 2,
    )


def _doppler(study: Study) -> Iterator[Claim]:
    methods = _methods(study, "moving", "doppler")
    ours, told = methods["ab2fm"], curves(study, "moving", "doppler")["ab2fm", "true angles"]
    yield Claim(
        "Doppler: AB2FM is over 90 % accurate above 0 dB",
        f"{rate(ours[2])} % at 2 dB and {rate(ours[10])} % at 10 dB; given the true angles, "
        f"{told[2].accuracy:.1f} and {told[10].accuracy:.1f} %",
        all(sample.accuracy > 90 for snr_db, sample in ours.items() if snr_db > 0),
    )
    under = [snr for snr in ours if ours[snr].percentile(90) < methods["mtde"][snr].percentile(75)]
    yield Claim(
        "AB2FM's 90th-percentile Doppler error is under MTDE's 75th at every SNR",
        f"At {len(under)} of {len(ours)} SNRs; at 0 dB, {ours[0].percentile(90):.1e} against "
        f"{methods['mtde'][0].percentile(75):.1e} of the range",
        len(under) == len(ours),
    )
    nmse = {name: samples[_LOW].nmse for name, samples in methods.items()}
    yield Claim(
        "AB2FM has the lowest Doppler NMSE, even at low SNR",
        f"At {_LOW} dB: {_listed(nmse, '.1e')}",
        nmse["ab2fm"] == min(nmse.values()),
    )
    hits = {name: methods[name][_HIGH].accuracy for name in ("m-cacc", "t-csi-r")}
    yield Claim(
        "M-CACC and T-CSI-R stay near 65 % in Doppler, even at high SNR",
        f"% at {_HIGH} dB: {_listed(hits, '.1f')}",
        all(abs(percent - 65) <= 10 for percent in hits.values()),
    )


def _delay(study: Study) -> Iterator[Claim]:
    methods = _methods(study, "moving", "delay")
    median = {name: methods[name][-10].percentile(50) for name in ("ab2fm", "dyn-music")}
    yield Claim(
        "Delay: at low SNR, AB2FM and Dyn-MUSIC have median errors near 5e-4 of the range",
        f"At -10 dB: {_listed(median, '.1e')}",
        all(_alike(value, 5e-4) for value in median.values()),
    )
    yield Claim(
        "AB2FM is over 90 % accurate in delay even below 0 dB",
        f"{rate(methods['ab2fm'][-2])} % at -2 dB",
        methods["ab2fm"][-2].accuracy > 90,
    )
    hits = {name: samples[_LOW].accuracy for name, samples in methods.items()}
    yield Claim(
        "AB2FM has the highest delay accuracy at low SNR",
        f"% at {_LOW} dB: {_listed(hits, '.1f')}",
        hits["ab2fm"] >= max(hits.values()) - _TIE,
    )
    best = {name: methods[name][_HIGH] for name in ("ab2fm", "spotfi", "dyn-music")}
    yield Claim(
        "AB2FM, SpotFi and Dyn-MUSIC all pass 99 % in delay at high SNR",
        f"% at {_HIGH} dB: {_listed({name: s.accuracy for name, s in best.items()}, '.1f')}",
        all(sample.accuracy > 99 for sample in best.values()),
    )
