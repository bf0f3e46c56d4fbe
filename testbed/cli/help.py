"""Help pages in the manual's notation, without Typer's Python types and ranges."""

import re
from typing import Any

from typer.core import TyperCommand


class PlainHelp(TyperCommand):
    """Contexts and parameters are Any, as Typer takes them from Click or has its own."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        required = [_spelt(each, ctx) for each in self._of_kind("option", ctx) if each.required]
        return [*(each.metavar for each in self._of_kind("argument", ctx)), *required, "[OPTIONS]"]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections = {
            "Arguments": [(each.metavar, each.help) for each in self._of_kind("argument", ctx)],
            "Options": [(_spelt(o, ctx), _meaning(o)) for o in self._of_kind("option", ctx)],
        }
        for title, rows in sections.items():
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def _of_kind(self, kind: str, ctx: Any) -> list[Any]:
        return [each for each in self.get_params(ctx) if each.param_type_name == kind]


def _spelt(option: Any, ctx: Any) -> str:
    """Such as ``--method joint|ab2fm``."""
    return re.sub(r"[][<>]", "", option.get_help_record(ctx)[0])


def _meaning(option: Any) -> str:
    if option.is_flag or option.required or option.default is None:
        return str(option.help)
    return f"{option.help} Default: {option.default}."
