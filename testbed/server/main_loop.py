"""``isac serve``: the sockets, and the main thread's loop over the devices."""

import logging
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from queue import Empty

import zmq
from zmq.auth.thread import ThreadAuthenticator

from isac.drivers.support.address import Address
from isac.drivers.support.errors import DeviceError, InputError, IsacError
from isac.testbed.remote import wire
from isac.testbed.remote.keys import SERVER_FILE, KeyChecker, KeyPair, ensure_keys, read_key
from isac.testbed.remote.messages import Failure, Reply
from isac.testbed.server.network import Dispatcher, Job
from isac.testbed.server.served_bench import ServedBench
from isac.testbed.server.session import Session

_OUTBOX = "inproc://outbox"
_MOST_UNSENT = 1 << 19  # more frames than the captures of a request can make
_log = logging.getLogger(__name__)


def serve(
    served: ServedBench, address: Address, keys: Path, ready: Callable[[Address], None]
) -> None:
    """Serve until KeyboardInterrupt. Call it in the main thread.

    Args:
        keys: the folder of the server's keys. They are made if it has none.
        ready: is told the address, with its real port, once clients can connect.
    """
    if not hasattr(signal, "pthread_kill"):
        raise InputError("isac serve runs on Linux and macOS; its clients run anywhere")
    ensure_keys(keys)
    with ExitStack() as stack:
        context = zmq.Context()
        stack.callback(context.destroy, linger=0)
        clients = stack.enter_context(_listening_socket(context, keys))
        bound = _bind(clients, address)
        answers, outbox = context.socket(zmq.PUSH), context.socket(zmq.PULL)
        answers.sndhwm = outbox.rcvhwm = 0
        outbox.bind(_OUTBOX)
        answers.connect(_OUTBOX)
        dispatcher = Dispatcher(served, clients, outbox)
        network = threading.Thread(target=dispatcher.run, name="network", daemon=True)
        network.start()
        stack.callback(network.join, timeout=10)
        stack.callback(dispatcher.closing.set)
        ready(bound)
        _work(dispatcher, network, answers)


@contextmanager
def _listening_socket(
    context: zmq.Context[zmq.Socket[bytes]], keys: Path
) -> Iterator[zmq.Socket[bytes]]:
    with ExitStack() as stack:
        pair = read_key(KeyPair, keys / SERVER_FILE)
        # With no authenticator ZeroMQ admits every key, so it must outlive the socket.
        authenticator = ThreadAuthenticator(context)
        authenticator.start()
        stack.callback(authenticator.stop)
        authenticator.configure_curve_callback(credentials_provider=KeyChecker(keys))
        socket = stack.enter_context(context.socket(zmq.ROUTER))
        socket.linger = 0
        socket.router_mandatory = True
        socket.maxmsgsize = wire.LARGEST_REQUEST_BYTES + 1024  # CURVE adds a few bytes
        socket.rcvhwm, socket.sndhwm = 8, _MOST_UNSENT
        socket.heartbeat_ivl = round(wire.PULSE_S * 1e3)
        socket.heartbeat_timeout = round(wire.SILENCE_S * 1e3)
        socket.curve_server = True
        socket.curve_publickey = pair.public.encode()
        socket.curve_secretkey = pair.secret.encode()
        yield socket


def _bind(socket: zmq.Socket[bytes], address: Address) -> Address:
    socket.ipv6 = address.ipv6
    try:
        socket.bind(address.endpoint)
    except zmq.ZMQError as error:
        raise InputError(
            f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}; "
            "give --listen one of this machine's numeric addresses, and a free port"
        ) from None
    return replace(address, port=int(socket.getsockopt_string(zmq.LAST_ENDPOINT).split(":")[-1]))


def _work(dispatcher: Dispatcher, network: threading.Thread, answers: zmq.Socket[bytes]) -> None:
    session: Session | None = None
    signal.signal(signal.SIGUSR1, lambda *_: session.interrupt() if session else None)
    try:
        while network.is_alive():
            try:
                job = dispatcher.jobs.get(timeout=wire.PULSE_S)
            except Empty:
                continue
            session = job.session
            for message in _replies(job):
                answers.send_multipart([session.peer, message])
        raise DeviceError("the server's network thread has failed; start isac serve again")
    finally:
        if session:
            session.close()


def _replies(job: Job) -> Iterator[bytes]:
    number = job.request.number
    try:
        for value, arrays in job.session.answer(job.request, job.arrays):
            yield wire.encode(Reply(number, "item", value), arrays)
    except Exception as error:  # a driver's bug ends its request, and not the service
        failure = Failure.of(error)
        unexpected = not isinstance(error, IsacError)
        _log.warning("%s", " ".join([failure.message, *failure.notes]), exc_info=unexpected)
        yield wire.encode(Reply(number, "failed", failure))
    else:
        yield wire.encode(Reply(number, "done"))
