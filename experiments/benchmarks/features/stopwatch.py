"""Running a program in a fresh process, and measuring what it costs. It needs Linux or macOS.

A process inherits the peak memory of the one that starts it. So this small file runs as a script
between the benchmark and the program.
"""

import json
import resource
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import NamedTuple

_START_S, _RUN_S = 60.0, 1800.0
_BYTES_IN_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


class Cost(NamedTuple):
    """Processor seconds of all the processes together, and the peak memory of the largest."""

    seconds: float
    megabytes: float

    @classmethod
    def so_far(cls, *who: int) -> "Cost":
        """``who`` holds ``resource.RUSAGE_SELF``, ``resource.RUSAGE_CHILDREN`` or both."""
        used = [resource.getrusage(each) for each in who]
        peak = max(each.ru_maxrss for each in used) * _BYTES_IN_RSS_UNIT
        return cls(sum(each.ru_utime + each.ru_stime for each in used), peak / 1e6)


def isac(*arguments: object, python: Path | str = sys.executable) -> list[str]:
    """The command line of the ``isac`` that is installed in this Python."""
    return [str(python), "-m", "isac.testbed.cli", *map(str, arguments)]


def measure(
    command: Sequence[str], server: Sequence[str] = (), env: Mapping[str, str] | None = None
) -> tuple[Cost, str]:
    """What the command costs, with the ``server`` that it needs, and what it prints."""
    script = [sys.executable, "-P", __file__, json.dumps([command, server])]
    done = subprocess.run(script, capture_output=True, text=True, env=env, timeout=_RUN_S)
    if done.returncode:
        raise RuntimeError(f"{' '.join(command)} failed:\n{done.stderr}")
    printed, _, last = done.stdout.rstrip().rpartition("\n")
    return Cost(*json.loads(last)), printed


@contextmanager
def serving(command: Sequence[str]) -> Iterator[Path]:
    """Run a server whose last argument is the bench file that it writes when it is ready."""
    bench, deadline_s = Path(command[-1]), time.monotonic() + _START_S
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as server:
        try:
            while not bench.exists():
                if server.poll() is not None or time.monotonic() > deadline_s:
                    raise RuntimeError(f"{' '.join(command)} did not start")
                time.sleep(0.05)
            yield bench
        finally:
            server.terminate()


def _main(command: list[str], server: list[str]) -> None:
    with serving(server) if server else nullcontext():
        subprocess.run(command, check=True)
    print(json.dumps(Cost.so_far(resource.RUSAGE_CHILDREN)))


if __name__ == "__main__":
    _main(*json.loads(sys.argv[1]))
