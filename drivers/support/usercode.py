"""The one way in for a user's function: an estimator, a tracker or a beam schedule.

Settings and stored files hold only its name, ``module:function``. Call ``load`` only with a name
from the user's own command, bench file or plan, and never with one that a recording holds.
"""

import importlib
import pkgutil
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout, suppress
from pathlib import Path
from typing import Any, TypeAlias

from isac.drivers.support.errors import InputError, IsacError

Code: TypeAlias = str | Callable[..., Any]
"""A function, or its name."""

_CALLERS = ("isac.", "importlib", "_frozen_importlib")
# Functions that no import would find, such as those of a notebook.
_LOCAL: dict[str, Callable[..., Any]] = {}


class UserCodeError(IsacError):
    """A user's function failed. The message ends with its traceback, so any process can show it."""


def is_user_code(code: Code) -> bool:
    """Whether it is a user's function, and not the name of one of ours."""
    return not isinstance(code, str) or ":" in code


def name_of(code: Code) -> str:
    """The name to store. In this process, ``load`` turns it back into the function."""
    if isinstance(code, str):
        return code
    named = code if hasattr(code, "__qualname__") else getattr(code, "func", type(code))
    module, attribute = named.__module__, named.__qualname__
    name = f"{module}:{attribute}"
    if module != "__main__" and getattr(sys.modules.get(module), attribute, None) is code:
        _LOCAL.pop(name, None)
    else:
        _LOCAL[name] = code
    return name


def is_local(name: str) -> bool:
    """Whether only this process has the function, so that no worker process can run it."""
    return name in _LOCAL


def load(code: Code) -> Callable[..., Any]:
    """The function. Its module is looked for in the current folder, and then on Python's path."""
    if not isinstance(code, str):
        return code
    if code in _LOCAL:
        return _LOCAL[code]
    module, _, attribute = code.partition(":")
    if module.endswith(".py") or not all(map(str.isidentifier, code.replace(":", ".").split("."))):
        raise InputError(
            f"{code}: is not MODULE:FUNCTION; for the function f of mine.py in the current "
            "folder, write mine:f"
        )
    with guarded(code), _searching_here() if module.split(".")[0] != "isac" else nullcontext():
        imported = _imported(module)
    if not imported:
        raise InputError(
            f"{code}: there is no module {module!r} in {Path.cwd()} or on Python's path; "
            "run the command in its folder, or install it"
        )
    with suppress(AttributeError):
        if callable(found := pkgutil.resolve_name(code)):
            return found  # type: ignore[no-any-return]
    raise InputError(f"{code}: the module {module!r} has no function {attribute!r}; check the name")


@contextmanager
def guarded(name: str, *passing: type[Exception]) -> Iterator[None]:
    """Around a call of user code: any error but those ``passing`` becomes a ``UserCodeError``.

    What a module prints goes to standard error, so that it cannot break a command's JSON.
    """
    try:
        with nullcontext() if is_local(name) else redirect_stdout(sys.stderr):
            yield
    except passing:
        raise
    except (Exception, SystemExit) as error:
        raise UserCodeError(f"{name} failed: {_described(error)}") from error


def _imported(module: str) -> bool:
    """False if the module is missing. One that it imports in turn is the fault of its code."""
    importlib.invalidate_caches()
    try:
        importlib.import_module(module)
    except ModuleNotFoundError as error:
        if f"{module}.".startswith(f"{error.name}."):
            return False
        raise
    return True


@contextmanager
def _searching_here() -> Iterator[None]:
    """Afterwards the folder is searched last, so that its files cannot shadow a library."""
    here = str(Path.cwd())
    sys.path.insert(0, here)
    try:
        yield
    finally:
        sys.path.remove(here)
        if here not in sys.path:
            sys.path.append(here)


def _described(error: BaseException) -> str:
    """The error in one line, and then its traceback from the user's first frame."""
    calls = error.__traceback__
    while calls and str(calls.tb_frame.f_globals.get("__name__")).startswith(_CALLERS):
        calls = calls.tb_next
    summary = f"{type(error).__name__}: {error}".partition("\n")[0]
    return f"{summary}\n{''.join(traceback.format_exception(None, error, calls)).rstrip()}"
