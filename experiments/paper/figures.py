"""The study's figures, in the order of the paper's results section."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.paper.designs import DESIGNS
from experiments.paper.example import SCENE, Example
from experiments.paper.measurement import HIT, PERCENTILES, Sample, Study, curves
from experiments.paper.tables import curve_name
from experiments.paper.trial import BEAM_SNRS_DB
from experiments.pictures import save_small
from experiments.simulation import BENCHMARK, steering

# Okabe and Ito's colours, which stay apart for colour-blind readers; markers do so in grey.
_STYLES = {
    "joint": ("#0072B2", "o"),
    "ab2fm": ("#D55E00", "s"),
    "h-music": ("#E69F00", "v"),
    "spotfi": ("#009E73", "^"),
    "dyn-music": ("#CC79A7", "D"),
    "mtde": ("#E69F00", "P"),
    "m-cacc": ("#56B4E9", "X"),
    "t-csi-r": ("#777777", "*"),
    "bound": ("#000000", ""),
}
_BEAM_COLOURS = dict(
    zip(
        DESIGNS,
        ("#000000", "#8C510A", "#D55E00", "#E69F00", "#0072B2", "#009E73", "#CC79A7"),
        strict=True,
    )
)
_NAMES = {"doppler": "Doppler", "delay": "Delay"}
_BOX_SNRS_DB = (-10, -2, 6, 18)
_GAIN_SNRS_DB = (-6, 18)


def draw_figures(study: Study, examples: dict[str, Example], out: Path) -> None:
    figures = {
        "angle": _angle(study),
        "example": _example(examples),
        "beam-errors": _beam_errors(study),
        "beam-gain": _beam_gain(study),
        "doppler": _moving(study, "doppler"),
        "delay": _moving(study, "delay"),
    }
    for name, figure in figures.items():
        save_small(figure, out / f"study-{name}.png", dpi=90)


def _panels(rows: int, columns: int, height: float) -> tuple[Figure, Any]:
    figure = Figure(figsize=(12, height), layout="constrained")
    panels = figure.subplots(rows, columns)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure, panels


def _legend(figure: Figure, source: Axes) -> None:
    handles, labels = source.get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels), frameon=False)


def _against_snr(nmse: Axes, accuracy: Axes, study: Study, experiment: str, quantity: str) -> None:
    found = curves(study, experiment, quantity)
    for method, variant in sorted(found, key=lambda curve: list(_STYLES).index(curve[0])):
        snr_db, samples = list(found[method, variant]), found[method, variant].values()
        colour, marker = _STYLES[method]
        line = ":" if variant else "--" if method == "bound" else "-"
        style: dict[str, Any] = {"color": colour, "marker": "" if variant else marker, "ls": line}
        nmse.semilogy(snr_db, [s.nmse for s in samples], label=curve_name(method, variant), **style)
        if method != "bound":
            accuracy.plot(snr_db, [s.accuracy for s in samples], **style)
            low, high = np.array([s.interval for s in samples]).T
            accuracy.fill_between(snr_db, low, high, color=colour, alpha=0.12, lw=0)
    nmse.set(xlabel="SNR (dB)", ylabel="NMSE")
    accuracy.set(xlabel="SNR (dB)", ylabel="Accuracy (%), with 95 % interval")


def _boxes(axes: Axes, groups: dict[str, dict[int, Sample]], snrs_db: tuple[int, ...]) -> None:
    """A box of quartiles for each colour and SNR, with whiskers to percentiles 10 and 90."""
    width = 0.8 / len(groups)
    for index, (colour, samples) in enumerate(groups.items()):
        x = np.arange(len(snrs_db)) - 0.4 + (index + 0.5) * width
        levels = [[samples[snr_db].percentile(p) for snr_db in snrs_db] for p in PERCENTILES]
        # A missed path's error is infinite; it is drawn as the whole range.
        low, lower, median, upper, high = np.minimum(levels, 1)
        axes.vlines(x, low, high, color=colour, lw=1)
        axes.bar(x, upper - lower, 0.8 * width, lower, color=colour, alpha=0.55)
        axes.hlines(median, x - 0.4 * width, x + 0.4 * width, color=colour, lw=2)
    axes.set_xticks(range(len(snrs_db)), [str(snr_db) for snr_db in snrs_db])
    axes.set_xlabel("SNR (dB)")


def _angle(study: Study) -> Figure:
    figure, panels = _panels(2, 2, 7.5)
    for (nmse, accuracy), static in zip(panels, (1, 2), strict=True):
        _against_snr(nmse, accuracy, study, f"{static}-static", "angle")
        for axes in (nmse, accuracy):
            axes.set_title("Angle, " + ("one static path", "two static paths")[static - 1])
    _legend(figure, panels[0, 0])
    return figure


def _moving(study: Study, quantity: str) -> Figure:
    figure, (boxes, nmse, accuracy) = _panels(1, 3, 4.2)
    found = curves(study, "moving", quantity)
    drawn = [method for method in _STYLES if (method, "") in found and method != "bound"]
    boxes.set(yscale="log", ylim=(1e-7, 1), ylabel=f"{_NAMES[quantity]} error over the range")
    _boxes(boxes, {_STYLES[method][0]: found[method, ""] for method in drawn}, _BOX_SNRS_DB)
    boxes.axhline(HIT[quantity], color="black", lw=0.8)
    _against_snr(nmse, accuracy, study, "moving", quantity)
    _legend(figure, nmse)
    return figure


def _beam_errors(study: Study) -> Figure:
    figure, panels = _panels(1, 2, 4.2)
    error = np.geomspace(1e-6, 1e-1, 300)
    for axes, quantity in zip(panels, _NAMES, strict=True):
        found = curves(study, "beams", quantity)
        for name, colour in _BEAM_COLOURS.items():
            for snr_db, line, label in zip(BEAM_SNRS_DB, ("-", "--"), (name, None), strict=True):
                exceeding = np.mean(found["ab2fm", name][snr_db].size.reshape(-1, 1) > error, 0)
                axes.semilogx(error, exceeding, line, color=colour, label=label)
        axes.axvline(HIT[quantity], color="black", lw=0.8)
        axes.set(xlabel=f"{_NAMES[quantity]} error over the range", ylabel="Share of larger errors")
        axes.set_title("Solid: {} dB. Dashed: {} dB".format(*BEAM_SNRS_DB))
    _legend(figure, panels[0])
    return figure


def _beam_gain(study: Study) -> Figure:
    figure, (mean, spread) = _panels(1, 2, 4.2)
    found = curves(study, "beams", "gain")
    by_colour = {colour: found["ab2fm", name] for name, colour in _BEAM_COLOURS.items()}
    for name, (colour, samples) in zip(_BEAM_COLOURS, by_colour.items(), strict=True):
        gains = [sample.value.mean() for sample in samples.values()]
        mean.plot(list(samples), gains, "o-", color=colour, label=name)
    mean.set(xlabel="SNR (dB)", ylabel="Mean LoS gain over the array's full gain")
    _boxes(spread, by_colour, _GAIN_SNRS_DB)
    spread.set(ylabel="LoS gain: percentiles 10, 25, 50, 75, 90", ylim=(0, 1.03))
    _legend(figure, mean)
    return figure


def _example(examples: dict[str, Example]) -> Figure:
    figure, (patterns, spectra) = _panels(2, len(examples), 6)
    aoa_deg = np.linspace(-90, 90, 1801)
    for pattern, spectrum, (name, example) in zip(patterns, spectra, examples.items(), strict=True):
        response = steering(aoa_deg, BENCHMARK.elements) @ example.beam.conj()
        pattern.plot(aoa_deg, 20 * np.log10(abs(response) + 1e-9), color="#0072B2")
        pattern.vlines(SCENE.aoa_deg[0], -50, 15, color="#009E73", lw=1, label="LoS")
        pattern.vlines(SCENE.aoa_deg[1:], -50, 15, "#D55E00", ":", label="other paths")
        pattern.set(title=name, xlabel="Angle (°)", xlim=(-90, 90), ylim=(-50, 15))

        shown = example.spectrum
        rows = abs(shown.doppler_hz - SCENE.doppler_hz[1]) < 300
        columns = abs(shown.delay_s - SCENE.delay_s[1]) < 15e-9
        near = (shown.doppler_hz[rows], shown.delay_s[columns] * 1e9)
        image = spectrum.pcolormesh(*near, shown.level_db[rows][:, columns].T, vmin=-25, vmax=0)
        spectrum.set_xlabel("Doppler (Hz)")
        spectrum.grid(False)
    patterns[0].set_ylabel("Gain (dB)")
    spectra[0].set_ylabel("Delay (ns)")
    figure.colorbar(image, ax=spectra, label=f"MUSIC at {SCENE.aoa_deg[1]:.0f}° (dB)", pad=0.01)
    _legend(figure, patterns[0])
    return figure
