from experiments.benchmarks.writes import measure


def test_every_sweep_takes_fewer_writes_than_through_pyadi_iio():
    counts = measure()
    assert len(counts) == 4
    assert all(0 < own < theirs for own, theirs in counts.values())
