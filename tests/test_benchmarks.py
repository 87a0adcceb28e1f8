from benchmarks import depths, readme, report


def test_a_deeper_or_unrecorded_circuit_is_reported():
    lines = depths.worse(
        {"same": 5, "better": 4, "deeper": 6, "new": 1},
        dict.fromkeys(["same", "better", "deeper"], 5),
    )
    assert [line.partition(":")[0] for line in lines] == ["deeper", "new"]


def test_the_readme_has_the_measured_figures():
    text = readme.README.read_text("utf-8")
    assert all(f"<!-- {name} -->" in text for name in readme.WRITERS)
    assert readme.rewritten(text) == text, "Run make readme."


def test_a_stale_figure_is_replaced_and_the_text_around_it_kept():
    text = readme.rewritten("above\n<!-- grids -->\n| stale |\n<!-- end -->\nbelow\n")
    assert text.startswith("above\n<!-- grids -->\n")
    assert text.endswith("<!-- end -->\nbelow\n")
    assert "ring, 2^50" in readme.sections(text)[""]
    assert "stale" not in text


def test_growth_is_against_the_size_nearest_to_a_tenth():
    assert report.growth({8: 1.0, 16: 2.0, 64: 5.0, 128: 12.0}) == 6
    assert report.growth({8: 1.0}) is None
    assert report.growth({8: None, 80: 1.0}) is None
