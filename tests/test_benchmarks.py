from benchmarks import depths


def test_a_deeper_or_unrecorded_circuit_is_reported():
    lines = depths.worse(
        {"same": 5, "better": 4, "deeper": 6, "new": 1},
        dict.fromkeys(["same", "better", "deeper"], 5),
    )
    assert [line.partition(":")[0] for line in lines] == ["deeper", "new"]
