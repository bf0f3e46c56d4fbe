"""In the worker: a waveform repeated from the radio's own memory, by its Replay block.

The block would play on after a crash. So it is given about a second of play at a time, which the
worker renews for as long as it lives.
"""

import math
import threading
import time
from typing import Any

import numpy as np

from isac.drivers.support.worker.wire import RefusedError

_PORT = 0
_AHEAD_S, _COMMAND_S = 1.0, 0.25
_LEAST_SAMPLES = 1 << 16
"""The memory is read in long runs, and a short buffer would cut each of them."""
_SAMPLE_BYTES = 4
_PATIENCE_S, _POLL_S = 1.0, 0.001


class Replay:
    """``graph`` is that of the open ``usrp``, and has a Replay block."""

    kind = "replay"

    def __init__(self, uhd: Any, usrp: Any, graph: Any, channel: int) -> None:
        self._uhd, self._usrp, self._graph, self._channel = uhd, usrp, graph, channel
        block = graph.find_blocks("Replay")[0]
        self._replay = uhd.rfnoc.ReplayBlockControl(graph.get_block(block))
        self._replay.stop(_PORT)
        outputs = [
            (radio, port)
            for radio in graph.find_blocks("Radio")
            for port in range(graph.get_block(radio).get_num_input_ports())
        ]
        uhd.rfnoc.connect_through_blocks(graph, block, _PORT, *outputs[channel])
        self._streamer = graph.create_tx_streamer(1, uhd.usrp.StreamArgs("sc16", "sc16"))
        graph.connect(self._streamer, 0, block, _PORT)
        graph.commit()
        self._turn = threading.Lock()
        self._command: Any = None
        self._command_s = self._until_s = 0.0

    def start(self, period: Any) -> None:
        """Repeat these words of I and Q."""
        types, replay = self._uhd.types, self._replay
        whole = math.lcm(len(period), replay.get_word_size() // _SAMPLE_BYTES)
        buffer = np.resize(period, whole * math.ceil(_LEAST_SAMPLES / whole))
        self._upload(buffer)
        replay.config_play(0, buffer.nbytes, _PORT)
        rate_hz = self._usrp.get_tx_rate(self._channel)
        # Each command starts at the buffer's start, so it must end at the buffer's end.
        stream = types.StreamCMD(types.StreamMode.num_more)
        samples = len(buffer) * math.ceil(_COMMAND_S * rate_hz / len(buffer))
        stream.num_samps, stream.stream_now = samples, True
        self._command, self._command_s, self._until_s = stream, samples / rate_hz, 0.0
        self.keep_on(self._usrp.get_time_now().get_real_secs())

    def keep_on(self, now_s: float) -> None:
        """Renew the play. The device's clock counts, since the host's drifts away in a night."""
        with self._turn:
            while self._command is not None and self._until_s < now_s + _AHEAD_S:
                self._replay.issue_stream_cmd(self._command, _PORT)
                self._until_s = max(self._until_s, now_s) + self._command_s

    def stop(self) -> None:
        with self._turn:
            self._command = None
            self._replay.stop(_PORT)

    def event(self, wait_s: float = 0.0) -> str | None:
        metadata = self._replay.get_play_async_metadata(wait_s)
        return None if metadata is None else str(metadata.event_code.name)

    def _upload(self, buffer: Any) -> None:
        replay = self._replay

        def is_empty() -> bool:
            """Samples that an upload which broke off has left on the way come in first."""
            replay.record(0, buffer.nbytes, _PORT)
            return not replay.get_record_fullness(_PORT)

        _await(is_empty)
        metadata = self._uhd.types.TXMetadata()
        metadata.start_of_burst = metadata.end_of_burst = True
        self._streamer.send(buffer[None], metadata, _PATIENCE_S)
        _await(lambda: replay.get_record_fullness(_PORT) == buffer.nbytes)


def _await(condition: Any) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise RefusedError("stalled")
        time.sleep(_POLL_S)
