"""The README's picture, of ``isac demo --room``: ``python -m experiments.readme_figure``."""

from pathlib import Path
from tempfile import TemporaryDirectory

from matplotlib.figure import Figure

from isac.drivers.emulator.physics.room import Room
from isac.testbed import sense, track
from isac.testbed.report import style
from isac.testbed.report.tracks.motion import draw_spectrograms, draw_through_time
from isac.testbed.report.tracks.plan import draw_plan
from isac.testbed.report.tracks.trails import Trails
from isac.testbed.sensing.demo import room_demo

OUT = Path(__file__).parents[1] / "docs" / "figures" / "room.png"
_SEED = 0


def draw(trails: Trails, room: Room, carrier_hz: float) -> Figure:
    figure = Figure(figsize=(10.5, 5.5), dpi=140, layout="constrained")
    shown = trails.longest(len(room.people))
    grid = figure.add_gridspec(len(shown) + 1, 2, width_ratios=(1, 1.08), wspace=0.03)
    plan, delay = figure.add_subplot(grid[:, 0]), figure.add_subplot(grid[-1, 1])
    spectrograms = [figure.add_subplot(grid[row, 1], sharex=delay) for row in range(len(shown))]

    draw_plan(plan, trails, room)
    draw_spectrograms(spectrograms, shown)
    truth = room.trunks([update.time_s for update in trails.kept], carrier_hz)
    draw_through_time(delay, trails, "delay_s", truth)
    for axes in spectrograms:
        axes.tick_params(labelbottom=False)
    delay.set(xlabel="Time (s)", xlim=(min(trail.first_s for trail in shown), None))
    figure.align_ylabels([*spectrograms, delay])
    for axes, title in (
        (plan, "Two people, followed from one unsynchronised link"),
        (spectrograms[0], "Each one's micro-Doppler, and their delays"),
    ):
        axes.set_title(title, loc="left", y=1, fontsize=10.5, color=style.INK)
    style.legend(figure)
    return figure


def main(out: Path = OUT) -> None:
    bench, scene = room_demo()
    with TemporaryDirectory() as folder:
        result = sense(bench, folder, scene=scene, seed=_SEED)
        trails = Trails.of(track(folder))
    room = scene.furnished(_SEED)
    assert room is not None
    out.parent.mkdir(parents=True, exist_ok=True)
    draw(trails, room, result.carrier_hz).savefig(out, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    main()
