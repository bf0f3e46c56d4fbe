"""The driver, opened on the emulated board, and the chips that it steers."""

from contextlib import contextmanager

import numpy as np

from isac.drivers import Burst, Context, Radio, Slot
from isac.drivers.emulator.sequencer.board import EmulatedBoard
from isac.drivers.emulator.sequencer.kit import BoardChip
from isac.drivers.emulator.terminal import serve_terminal
from isac.drivers.sequencer.settings import SequencerSettings
from isac.drivers.support.userfile import parse

RADIO = Radio(carrier_hz=10.25e9, sample_rate_hz=30.72e6)
SPLIT = {
    "left": {"select": 1, "chain": 0, "elements": [3, 4, 1, 2]},
    "right": {"select": 0, "chain": 1, "elements": [7, 8, 5, 6]},
}
FULL_ON_ONE_SELECT = {
    "b": {"select": 2, "address": 3, "chain": 1, "elements": [1, 2, 0, 3]},
    "a": {"select": 2, "chain": 0, "elements": [0, 3, 2, 1]},
}
ORDER = [2, 0, 1, 1, 3, 0, 2, 3]
BURST = Burst(4000, tuple(Slot(n // 2 * 1000 + n % 2 * 160, e) for n, e in enumerate(ORDER)), 1000)
TRIGGERS_S = [frame * 1000 / RADIO.sample_rate_hz for frame in range(4)]


def settings(**keys):
    table = {"driver": "sequencer", "port": "loop://", "spacing_m": 0.014, "chips": SPLIT}
    # With so long a time-out, a busy machine cannot make the driver repeat a line.
    return parse(SequencerSettings, table | {"timeout_s": 120} | keys, "bench.toml")


def timing(**keys):
    chosen = settings(**keys)
    return chosen.timing(RADIO, chosen.encoder)


class Rig:
    def __init__(self, chips, faults):
        self.chips = [(BoardChip(chip.get("address", 0)), chip) for chip in chips.values()]
        on_selects = {}
        for model, chip in self.chips:
            on_selects.setdefault(chip["select"], []).append(model)
        self.board = EmulatedBoard(on_selects, faults)

    def table(self, beams=4, seed=1):
        rng, spec = np.random.default_rng(seed), self.array.spec
        shape = (beams, 2, spec.elements)
        return spec.encode(rng.uniform(0.2, 1, shape) * 1j ** rng.uniform(0, 4, shape))

    def load(self, table=None):
        table = table or self.table()
        self.array.load(table)
        return self.array.spec.weights(table)

    def applied(self):
        weights = np.zeros((2, 1 + self.array.spec.elements), dtype=complex)
        for model, chip in self.chips:
            weights[chip["chain"], chip["elements"]] = np.conj(model.factors())
        return weights[:, 1:]

    def play(self, burst=BURST):
        """The time and the weights of each slot of one confirmed burst."""
        self.array.arm(burst)
        slots = [(time_s, self.applied()) for time_s in self.board.trigger(TRIGGERS_S)]
        self.array.confirm()
        return map(np.array, zip(*slots, strict=True))


@contextmanager
def opened(*faults, chips=SPLIT, **keys):
    rig = Rig(chips, faults)
    with serve_terminal(rig.board.feed) as port:
        chosen = settings(port=port, chips=chips, **keys)
        with open_array(chosen) as rig.array:
            yield rig


def open_array(chosen):
    return chosen.open(Context(RADIO, chosen.describe(RADIO), chosen.front_end(RADIO), seed=0))
