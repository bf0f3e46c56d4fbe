"""From a name or a function to an estimator that is ready to run, and what trackers share.

Ours and a user's are loaded and called alike. A user's is also guarded, and its answers checked.
"""

import math
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from functools import cache
from typing import Any, TypeVar

import numpy as np
from pydantic import TypeAdapter, ValidationError

from isac.drivers.support import usercode
from isac.drivers.support.errors import InputError
from isac.drivers.support.usercode import Code, UserCodeError
from isac.testbed.estimator import Estimate, Frames, FramesError
from isac.testbed.estimator.methods import Estimator, check_method, spec_of

T = TypeVar("T")


def named(code: Code, check: Callable[[str], str], option: str) -> str:
    """The checked name, to store and to show."""
    try:
        return check(usercode.name_of(code))
    except (ValueError, AttributeError) as error:
        reason = error if isinstance(error, ValueError) else "give a name or a function"
        raise InputError(f"{option}: {reason}") from None


def as_recorded(name: str, source: object, option: str) -> str:
    """The name that a recording holds, if it is one of ours. A recording never causes an import."""
    if usercode.is_user_code(name):
        raise InputError(
            f"{source}: was made with the {option} {name!r:.200}, and a recording never imports "
            f"code; give --{option} with that name if you trust it, or with one of ours"
        )
    return name


def load_estimator(method: Code) -> tuple[str, Estimator]:
    """Its name, and the function."""
    name = named(method, check_method, "method")
    function = usercode.load(spec_of(name).function)
    if not usercode.is_user_code(name):
        return name, function

    def estimate(frames: Frames, paths: int | None) -> Estimate:
        with usercode.guarded(name, FramesError):
            found = function(frames, paths)
        return checked(found, Estimate, name)

    return name, estimate


def checked(found: object, kind: type[T], name: str) -> T:
    """A user's answer with plain values, which JSON can hold. NaN becomes None, for unknown."""
    if not isinstance(found, kind):
        raise UserCodeError(f"{name} gave {found!r:.60}; it must give an {kind.__name__}")
    try:
        return _adapter(kind).validate_python(_plain(found))  # type: ignore[no-any-return]
    except ValidationError as error:
        fault = error.errors()[0]
        place = "".join(f"[{s}]" if isinstance(s, int) else f".{s}" for s in fault["loc"])
        raise UserCodeError(
            f"{name} gave {fault['input']!r:.60} as {kind.__name__}{place}: {fault['msg']}"
        ) from None


_adapter: Callable[[type], TypeAdapter[Any]] = cache(TypeAdapter)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, tuple | list):
        return list(map(_plain, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value
