import pytest

from isac.testbed.cli import main
from tests.testbed.campaign import rig


@pytest.fixture
def no_figures(monkeypatch):
    """Drawing costs more than a few small points do."""
    rig.draw_nothing(monkeypatch)


@pytest.fixture
def lab():
    vars(rig.LAB).update(vars(rig.Lab()))
    return rig.LAB


@pytest.fixture
def isac(capsys, monkeypatch):
    """Run a command; give its status, output and errors."""
    monkeypatch.delenv("ISAC_DEBUG", raising=False)

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, *capsys.readouterr()

    return run
