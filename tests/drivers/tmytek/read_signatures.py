"""Print tlkcore's public signatures and names as JSON. It runs under the Python that has it.

Nothing is constructed. The process ends at once if anything tries to open a socket, or to start a
thread or a program.
"""

import inspect
import json
import os
import sys

FORBIDDEN = ("socket.", "subprocess.", "os.system", "os.exec", "os.fork", "os.posix_spawn")


def guard(event, arguments):
    if event.startswith((*FORBIDDEN, "_thread.start")):
        os.write(2, event.encode())
        os._exit(3)


def parameters(kind):
    return {
        name: [
            [each.name, str(each.annotation), each.default is each.empty]
            for each in list(inspect.signature(function).parameters.values())[1:]
        ]
        for name in dir(kind)
        if name == "__init__" or not name.startswith("_")
        if inspect.isroutine(function := getattr(kind, name))
    }


sys.addaudithook(guard)
import tlkcore  # noqa: E402

facts = {
    "service": parameters(tlkcore.TLKCoreService),
    "units": [parameters(tlkcore.BBoxOne), parameters(tlkcore.BBoxLite)],
    "converter": parameters(tlkcore.UDBox),
    "codes": list(tlkcore.RetCode.__members__),
    "constants": {
        name: {key: each.value for key, each in getattr(tlkcore, name).__members__.items()}
        for name in ("RFMode", "BeamType", "UDState", "TMYDevType")
    },
    "result": dir(tlkcore.RetType),
}
print(json.dumps(facts))
