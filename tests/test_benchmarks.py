from benchmarks import depths, report


def test_a_deeper_or_unrecorded_circuit_is_reported():
    lines = depths.worse(
        {"same": 5, "better": 4, "deeper": 6, "new": 1},
        dict.fromkeys(["same", "better", "deeper"], 5),
    )
    assert [line.partition(":")[0] for line in lines] == ["deeper", "new"]


def test_growth_is_against_the_size_nearest_to_a_tenth():
    assert report.growth({8: 1.0, 16: 2.0, 64: 5.0, 128: 12.0}) == 6
    assert report.growth({8: 1.0}) is None
    assert report.growth({8: None, 80: 1.0}) is None
