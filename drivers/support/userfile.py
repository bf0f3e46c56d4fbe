"""The one reader of the TOML files that people write: benches, scenes and plans."""

import difflib
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import ErrorDetails

from isac.drivers.support.errors import InputError
from isac.drivers.support.textfile import read_text as read_text
from isac.drivers.support.textfile import read_toml as read_toml


class Section(BaseModel):
    """A table of a user's file. Keys and choices may be in any case; unknown keys are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        folded = fold_keys(table)
        for key in folded:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}; {suggestion(key, cls.model_fields)}")
        return folded

    @field_validator("*", mode="before")
    @classmethod
    def _as_meant(cls, value: Any, info: ValidationInfo) -> Any:
        annotation = cls.model_fields[info.field_name or ""].annotation
        options = (annotation, *get_args(annotation))
        items = value if isinstance(value, list) else [value]
        if any(isinstance(item, bool) for item in items) and bool not in options:
            raise ValueError("true or false has no meaning here; give a value")
        if isinstance(value, str) and any(get_origin(option) is Literal for option in options):
            return value.strip().lower()
        return value


S = TypeVar("S", bound=BaseModel)


def folder_of(info: ValidationInfo) -> Path:
    """The folder of the file being read."""
    return Path(info.context["folder"]) if info.context else Path()


def _beside_file(path: Path, info: ValidationInfo) -> Path:
    return folder_of(info) / path.expanduser()


RelativePath = Annotated[Path, AfterValidator(_beside_file)]
"""A path that is written relative to the file that holds it."""


def load(model: type[S], path: Path) -> S:
    """Read and check a TOML file."""
    return parse(model, read_toml(path), str(path), path.absolute().parent)


def parse(
    model: type[S],
    table: Mapping[str, Any],
    source: str,
    folder: Path = Path(),
    *,
    syntax: Literal["toml", "json"] = "toml",
    beside: Iterable[type[BaseModel]] = (),
) -> S:
    """Check a table. ``source`` names it in errors; its paths are relative to ``folder``.

    ``beside`` holds the models that check the file's other top-level keys.
    """
    try:
        return model.model_validate(table, context={"folder": folder})
    except ValidationError as error:
        errors = error.errors()
        moved = _misplaced(errors, table, (model, *beside)) if syntax == "toml" else None
        raise InputError(f"{source}: {moved or _explain(errors[0], syntax)}") from None


def fold_keys(table: Mapping[str, Any]) -> dict[str, Any]:
    """The table with its keys in lower case."""
    folded: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower()
        if name in folded:
            raise ValueError(f"{name!r} stands twice, in different letter case; keep one spelling")
        folded[name] = value
    return folded


def suggestion(word: str, known: Iterable[str]) -> str:
    """What to write in place of an unknown word."""
    choices = list(known)
    close = difflib.get_close_matches(word, choices, n=1)
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(choices)}"


def _misplaced(
    errors: list[ErrorDetails], table: Any, models: Iterable[type[BaseModel]]
) -> str | None:
    """In TOML every key after a [table] line is that table's, which catches everyone once."""
    top = {key for model in models for key in model.model_fields}
    for error in errors:
        unknown = re.search(r"unknown key '(\w+)'", error["msg"])
        if unknown and error["loc"] and unknown[1] in top:
            return f"{_field(error)}: {top_level_hint(unknown[1])}"
        if error["type"] == "missing" and len(error["loc"]) == 1 and isinstance(table, Mapping):
            for name, inner in table.items():
                if isinstance(inner, Mapping) and str(error["loc"][0]) in map(str.lower, inner):
                    return f"{name}: {top_level_hint(str(error['loc'][0]))}"
    return None


def top_level_hint(key: str) -> str:
    return f"{key!r} is a top-level key; move it above the file's first [table]"


def _field(error: ErrorDetails) -> str:
    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in error["loc"])
    return "".join(steps).lstrip(".")


def _explain(error: ErrorDetails, syntax: str) -> str:
    field, value = _field(error), error["input"]
    if error["type"] == "missing":
        reason = "missing; add it"
    elif error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
    elif error["type"] in ("model_type", "dict_type"):
        form = "[name] with its keys below" if syntax == "toml" else '{"key": value}'
        reason = f"should be a table, written as {form}"
    elif (
        error["type"] in ("tuple_type", "list_type")
        and isinstance(value, dict)
        and syntax == "toml"
    ):
        reason = f"should be a list of tables; write [[{field}]] with two brackets"
    elif isinstance(value, str) and re.fullmatch(r"\s*[-+]?[\d.]+,\d+\S*\s*", value):
        reason = f"{value!r} has a comma; write decimals with a point and no quotes"
    else:
        wanted = re.sub(r"^(Input|Tuple|List|String) ", "", error["msg"]).replace("tuple", "list")
        reason = f"{wanted.replace(' after validation', '')}; found {repr(value)[:60]}"
    return f"{field}: {reason}" if field else reason
