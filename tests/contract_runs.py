"""Run the contract suite, or a user's tests, in this process."""

import os
from unittest.mock import patch

import pytest


class Outcomes:
    """The names of the tests, by how they ended."""

    def __init__(self):
        self.passed, self.failed, self.skipped = set(), set(), set()

    def pytest_runtest_logreport(self, report):
        if report.when == "call" or not report.passed:
            getattr(self, report.outcome).add(report.nodeid.rpartition("::")[2])


def run_pytest(*arguments):
    outcomes = Outcomes()
    fixed = f"-c {os.devnull} -q -W error --tb=line --assert=plain --import-mode=importlib"
    plugins = "-p isac.testbed.pytest_plugin -p no:cacheprovider -p no:faulthandler"
    # This one ends each run with several full collections, and the outer run has it anyway.
    plugins += " -p no:unraisableexception"
    with patch.dict(os.environ, PYTEST_DISABLE_PLUGIN_AUTOLOAD="1", PYTEST_ADDOPTS=""):
        everything = [*fixed.split(), *plugins.split(), *map(str, arguments)]
        outcomes.status = pytest.main(everything, plugins=[outcomes])
    return outcomes


def run_contract(bench, *arguments):
    return run_pytest("--pyargs", "isac.testbed.contract", f"--isac-bench={bench}", *arguments)
