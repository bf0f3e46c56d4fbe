import json

import pytest

from isac.drivers import InputError
from isac.testbed.formats.tracks import FORMAT, from_json, read_tracks, to_json


def holds(whole, part):
    """Later formats add keys, at any depth."""
    if isinstance(part, dict):
        return all(holds(whole[key], value) for key, value in part.items() if key != "format")
    if isinstance(part, list):
        return len(whole) == len(part) and all(map(holds, whole, part))
    return whole == part


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_each_sample_opens_whole(samples, version):
    path = samples / f"tracks-v{version}.jsonl"
    (update,) = read_tracks(path)
    assert (update.time_s, update.tracks[0].x_m, update.shadowed) == (1.41, -2.1, True)
    assert holds(to_json(update), json.loads(path.read_text()))


@pytest.mark.parametrize(
    ("change", "words"), [({"format": FORMAT + 1}, "format"), ({"time_s": "late"}, "time_s")]
)
def test_a_newer_or_damaged_line_is_refused_by_name(samples, change, words):
    with pytest.raises(InputError, match=words):
        from_json(json.loads((samples / "tracks-v1.jsonl").read_text()) | change)
