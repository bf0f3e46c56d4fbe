"""The stand-in for ``uhd.rfnoc``: the graph, and the Replay block in it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from isac.drivers.emulator.usrp import uhd_types as types
from isac.drivers.emulator.usrp.client import UhdLine


@dataclass(frozen=True)
class BlockID:
    _name: str


@dataclass(frozen=True)
class NocBlock:
    _line: UhdLine
    _id: BlockID

    def get_num_input_ports(self) -> int:
        return int(self._line.ask("radio_ports"))


class RfnocGraph:
    """As from UHD 4.5, it shares the device of an open ``MultiUSRP``."""

    def __init__(self, args: str) -> None:
        self._line = UhdLine.to(args)

    def find_blocks(self, hint: str) -> list[BlockID]:
        return [BlockID(name) for name in self._line.ask("find_blocks", hint)]

    def get_block(self, block_id: BlockID) -> NocBlock:
        return NocBlock(self._line, block_id)

    def create_tx_streamer(self, ports: int, args: types.StreamArgs) -> "UploadStreamer":
        return UploadStreamer()

    def connect(self, streamer: "UploadStreamer", port: int, block: BlockID, to_port: int) -> None:
        streamer._line = self._line if "Replay" in block._name and to_port == 0 else None

    def commit(self) -> None:
        """The emulated graph takes each connection at once."""


class UploadStreamer:
    _line: UhdLine | None = None

    def send(self, np_array: Any, metadata: types.TXMetadata, timeout: float = 0.1) -> int:
        if self._line is None:
            raise RuntimeError("Attempting to call send() before all channels are connected!")
        self._line.call("output.upload", payload=np.ascontiguousarray(np_array))
        return int(np_array.shape[-1])


class ReplayBlockControl:
    """Only port 0 is emulated."""

    def __init__(self, block: NocBlock) -> None:
        self._ask = block._line.ask

    def get_word_size(self) -> int:
        return int(self._ask("output.get_word_size"))

    def record(self, offset: int, size: int, port: int) -> None:
        self._ask("output.record", offset, size)

    def get_record_fullness(self, port: int) -> int:
        return int(self._ask("output.get_record_fullness"))

    def config_play(self, offset: int, size: int, port: int) -> None:
        self._ask("output.config_play", offset, size)

    def issue_stream_cmd(self, command: types.StreamCMD, port: int) -> None:
        self._ask("output.issue_stream_cmd", command._mode.name, command.num_samps)

    def stop(self, port: int) -> None:
        self._ask("output.stop")

    def get_play_async_metadata(self, timeout: float = 0.1) -> types.TXAsyncMetadata | None:
        event = self._ask("output.recv_async_msg")
        return types.TXAsyncMetadata(types.TXMetadataEventCode[event]) if event else None


def connect_through_blocks(
    graph: RfnocGraph, source: BlockID, source_port: int, sink: BlockID, sink_port: int
) -> None:
    graph._line.ask("connect", [source._name, source_port], [sink._name, sink_port])
