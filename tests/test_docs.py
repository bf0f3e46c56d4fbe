"""The manual is true: its examples run, its other commands parse, and its links lead somewhere.

On each page, in order: a block with a file's name is saved, and ``sh`` and ``python`` blocks run.
A ``console`` block needs hardware or a second terminal, so its commands are only parsed.
"""

import importlib
import re
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest
import typer

from isac.testbed.cli import main
from isac.testbed.cli.app import build

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These quote files from examples/, which their own tests compare and run.
QUOTING = ("adding-a-driver.md", "ci.md")


def blocks(page):
    return re.findall(r"^```(\w+) ?(.*)\n((?s:.*?))^```", page.read_text(), re.MULTILINE)


def commands(block):
    lines = (shlex.split(line.removeprefix("$ "), comments=True) for line in block.splitlines())
    return [[word for word in words if word != "&"] for words in lines if words]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


RUNNABLE = [
    page
    for page in PAGES
    if page.name not in QUOTING and any(kind in ("sh", "python") for kind, *_ in blocks(page))
]


@pytest.mark.parametrize("page", RUNNABLE, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", ["", *sys.path])
    # The figures are made, but their pixels are left to the tests of the reports.
    monkeypatch.setattr("isac.testbed.report.page.as_png", lambda figure: "")
    shutil.copytree(ROOT / "examples", "examples")
    names = {}
    for kind, name, block in blocks(page):
        if name:
            Path(name).write_text(block)
        elif kind == "python":
            exec(compile(block, str(page), "exec"), names)
        elif kind == "sh":
            for program, *arguments in commands(block):
                with pytest.raises(SystemExit) as ended:
                    main(arguments)
                assert (program, ended.value.code) == ("isac", 0), arguments


def test_the_other_commands_parse_and_the_other_tables_are_toml():
    parsed = 0
    for kind, _, block in (block for page in PAGES for block in blocks(page)):
        if kind == "toml":
            assert tomllib.loads(block)
        for program, *arguments in commands(block) if kind == "console" else ():
            if program == "isac":
                command = typer.main.get_command(build())
                while hasattr(command, "commands"):
                    command = command.commands[arguments.pop(0)]
                command.make_context("isac", arguments)
                parsed += 1
    assert parsed


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), f"{page.name}: {target}"
            assert not anchor or anchor in anchors(path), f"{page.name}: {target}#{anchor}"


def test_the_public_names_are_those_listed():
    page = (ROOT / "docs/architecture.md").read_text().partition("## Public names")[2]
    listed = {}
    for package, names in re.findall(r"^\| `([\w.]+)`.*\|(.*)\|$", page, re.MULTILINE):
        listed.setdefault(package, set()).update(re.findall(r"`(\w+)`", names))
    page = (ROOT / "docs/sensing.md").read_text().partition("## From Python")[2]
    cells = " ".join(re.findall(r"^\|([^|]*)", page, re.MULTILINE))
    listed["isac.testbed"] = set(re.findall(r"`(\w+)", cells))
    assert len(listed) == 9
    assert listed == {name: set(importlib.import_module(name).__all__) for name in listed}


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
