"""What Python users import."""

import isac.testbed
from isac.testbed import timeline


def test_every_public_name_resolves_and_is_listed():
    names = isac.testbed.__all__
    assert [getattr(isac.testbed, name).__name__ for name in names] == names == dir(isac.testbed)


def test_a_timeline_is_compiled_and_drawn_into_a_new_folder(tmp_path):
    schedule = timeline("emulator", draw=tmp_path / "new" / "plan.svg")
    assert [stage.frames for stage in schedule.preview()][1:] == [50, 160]
    assert "<svg" in (tmp_path / "new" / "plan.svg").read_text()
