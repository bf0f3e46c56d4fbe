"""The features' inputs. Each is made when it is first needed, and kept in a folder."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from isac import testbed
from isac.testbed.dsp.frames import Frames

SOURCE_M, AREA_M = 4.2, (-4.0, 4.0, 0.0, 8.0)
SITE: dict[str, Any] = {"source_m": SOURCE_M, "area_m": AREA_M}
SITE_OPTIONS = (f"--source-m={SOURCE_M}", f"--area-m={','.join(map(str, AREA_M))}")
SOURCE_DEG = 17.0

_PATHS = f"""
snr_db = 12
path = [
    {{aoa_deg = {SOURCE_DEG}}},
    {{aoa_deg = -44, delay_s = 55e-9, power_db = -6}},
    {{aoa_deg = -13, delay_s = 150e-9, doppler_hz = -180, power_db = -9}},
    {{aoa_deg = 41, delay_s = 95e-9, doppler_hz = 115, power_db = -11}},
]
"""
_ROOM = f"""
snr_db = 20
room = {{source_at_m = [-1.176, 4.032], area_m = {list(AREA_M)}, furniture = 20}}
person = [
    {{route_m = [[3, 2], [2.5, 7], [1, 2.5], [3, 6]], speed_m_s = 1.2}},
    {{route_m = [[-3, 6.5], [-3, 2], [-2.5, 7], [-3.3, 3]], speed_m_s = 1.0}},
]
"""
_FILES = {
    "paths": _PATHS,
    "room": _ROOM,
    "source": f"snr_db = 20\npath = [{{aoa_deg = {SOURCE_DEG}}}]",
    "emulator": 'array.driver = "emulator"',
    "turntable": 'array.driver = "emulator"\npositioner.driver = "emulator"',
    "nr": """
        array.driver = "emulator"
        radio = {carrier_hz = 26e9, sample_rate_hz = 122.88e6}
        [waveform]
        kind = "nr-srs"
        spacing_hz = 120e3
        resource_blocks = 66
        period_slots = 5
        symbols = 4
        ue = [{comb = 4, c_srs = 17}]
    """,
}
_CAPTURE_SAMPLES = 1 << 20


def save_plainly(path: Path, frames: Frames, **more: Any) -> None:
    """As a user would, with no version, so that every release opens the file."""
    more |= {"carrier_hz": frames.carrier_hz, "symbol_s": frames.symbol_s}
    more |= frames.arrays()
    np.savez(path, **more)


@dataclass(frozen=True)
class Inputs:
    """``size`` is 1 for the small inputs, and 10 for the large ones."""

    home: Path
    seed: int
    size: int

    @property
    def folder(self) -> Path:
        (folder := self.home / f"seed-{self.seed}-size-{self.size}").mkdir(exist_ok=True)
        return folder

    def toml(self, name: str, text: str | None = None) -> Path:
        """A scene or a bench by its name, or else a file with this text."""
        (path := self.folder / f"{name}.toml").write_text(text or _FILES[name])
        return path

    def crowded_scene(self) -> Path:
        """A hundred paths times the size, over the range of the paper's delays and Dopplers."""
        rng, keys = np.random.default_rng(self.seed), ("aoa_deg", "delay_s", "doppler_hz")
        rows = rng.uniform([-80, 0, -1500], [80, 320e-9, 1500], (100 * self.size - 1, 3))
        echoes = (", ".join(map("{} = {}".format, keys, row)) for row in rows)
        paths = "".join(f"{{{echo}, power_db = -35}},\n" for echo in echoes)
        return self.toml("crowded", f"path = [{{aoa_deg = {SOURCE_DEG}}},\n{paths}]")

    def run_of_paths(self) -> Path:
        """The paper's cycles, for 0.2 s times the size."""
        return self._run("paths", duration_s=0.2 * self.size)

    def run_of_people(self) -> Path:
        """Two people who are followed, for 0.5 s times the size."""
        return self._run("room", duration_s=0.5 * self.size, **SITE)

    def plan(self) -> Path:
        """Two points times the size."""
        keys = f'bench = "emulator"\nscene = "{self.toml("paths").name}"\nseed = {self.seed}'
        return self.toml("plan", f"{keys}\nrepeats = {self.size}\nsweep.snr_db = [0, 10]")

    def campaign(self) -> Path:
        from isac.testbed.campaign import run_campaign

        if not (folder := self.folder / "campaign").exists():
            run_campaign(self.plan(), folder)
        return folder

    def frames_files(self) -> list[Path]:
        """Five scenes of the paper's benchmark times the size. Each file has the true angles."""
        from experiments.simulation import random_scene, simulate

        paths = [self.folder / f"frames-{number}.npz" for number in range(5 * self.size)]
        for number, path in enumerate(paths):
            if not path.exists():
                rng = np.random.default_rng([self.seed, number])
                frames = simulate(scene := random_scene(rng), 10, rng)
                save_plainly(path, frames, true_aoa_deg=scene.aoa_deg)
        return paths

    def capture(self) -> Path:
        """Another program's capture of a million samples times the size, with fixed beams."""
        from experiments.benchmarks.features import plain

        if not (meta := self.folder / "capture.sigmf-meta").exists():
            setup = testbed.load_bench("emulator")
            beams, signal = np.eye(2, 16), setup.test_signal.samples("data")
            rng, paths = np.random.default_rng(self.seed), plain.Paths.random(4, self.seed)
            rate_hz = setup.describe().receiver.sample_rate_hz
            with meta.with_suffix(".sigmf-data").open("wb") as file:
                for start in range(0, _CAPTURE_SAMPLES * self.size, len(signal)):
                    file.write(plain.receive(signal, start, rate_hz, paths, beams, rng).tobytes())
            top = {"core:datatype": "ci16_le", "core:num_channels": 2, "core:sample_rate": rate_hz}
            meta.write_text(json.dumps({"global": top}))
        return meta

    def _run(self, scene: str, **options: Any) -> Path:
        if not (folder := self.folder / f"run-of-{scene}").exists():
            testbed.sense("emulator", folder, scene=self.toml(scene), seed=self.seed, **options)
        return folder
