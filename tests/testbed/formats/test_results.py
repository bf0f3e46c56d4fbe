import json
import math
from dataclasses import replace

import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from isac.drivers.support.errors import InputError
from isac.testbed.estimator import Estimate, PathEstimate
from isac.testbed.formats.json_lines import LONGEST_LINE_BYTES
from isac.testbed.formats.results import Result, read_results

numbers = st.none() | st.floats(allow_nan=False, allow_infinity=False)
paths = st.builds(PathEstimate, st.sampled_from(["los", "static", "moving", None]), *[numbers] * 7)
estimates = st.builds(
    Estimate,
    st.lists(paths, max_size=3).map(tuple),
    st.lists(st.text(), max_size=2).map(tuple),
    *[numbers] * 4,
)


def test_the_first_format_is_read(demo_result):
    assert [path.kind for path in demo_result.paths] == ["los", "moving", "static", "moving"]
    assert demo_result.paths[1].doppler_hz == pytest.approx(212, abs=0.1)
    assert (demo_result.timing, demo_result.link.bits) == ("slots", 286_720)


@settings(max_examples=50)
@given(estimate=estimates, name=st.text())
def test_a_result_survives_json(demo_result, estimate, name):
    result = replace(demo_result, estimate=estimate, input=name)
    assert Result.from_json(json.loads(json.dumps(result.to_json()))) == result


def test_what_json_cannot_hold_is_null(demo_result):
    estimate = Estimate((PathEstimate("los", 3.0, aoa_std_deg=math.inf),), snr_db=math.nan)
    link = replace(demo_result.link, evm_percent=math.nan)
    line = json.dumps(replace(demo_result, estimate=estimate, link=link).to_json(), allow_nan=False)
    read = Result.from_json(json.loads(line))
    assert (read.estimate, read.link) == (Estimate((PathEstimate("los", 3.0),)), None)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format": 2}, "format: is 2, not 1; upgrade"),
        ({"format": None}, "format: missing"),
        ({"carrier_hz": 0}, "carrier_hz: should be greater than 0"),
        ({"paths": [{"kind": "los", "aoa_deg": "left"}]}, r"paths\[1\].aoa_deg: should be a valid"),
    ],
)
def test_a_wrong_field_is_named(demo_result, change, message):
    with pytest.raises(InputError, match=f"^night.jsonl: {message}"):
        Result.from_json(demo_result.to_json() | change, "night.jsonl")


def test_a_file_as_a_crash_or_an_editor_leaves_it(demo_result, tmp_path):
    line, path = json.dumps(demo_result.to_json()), tmp_path / "results.jsonl"
    path.write_bytes(f"\ufeff{line}\r\n\r\n{line}\r\n{line[:100]}".encode())
    assert list(read_results(path)) == [demo_result] * 2


@pytest.mark.parametrize("damage", ["{cut", "[" * (LONGEST_LINE_BYTES + 1)], ids=["cut", "long"])
def test_damage_before_the_last_line_is_an_error(demo_result, tmp_path, damage):
    line, path = json.dumps(demo_result.to_json()), tmp_path / "results.jsonl"
    path.write_text(f"{line}\n{damage}\n{line}\n")
    with pytest.raises(InputError, match=r"results\.jsonl: line 2: is not JSON"):
        list(read_results(path))


def test_a_result_prints_briefly_and_is_a_table(demo_result):
    assert repr(demo_result).startswith("<Result of demo, 0.007 to 0.075 s, by joint: ")
    table = pandas.DataFrame(demo_result.to_table())
    assert list(table.aoa_deg) == [path.aoa_deg for path in demo_result.paths]
    assert set(table.bits) == {demo_result.link.bits}
