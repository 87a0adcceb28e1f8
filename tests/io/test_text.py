import gzip

import pytest

from qiskit_qlsp import QLSPError, read_problem
from qiskit_qlsp.io import limits, read_vector
from qiskit_qlsp.io.text import decode, read_bytes


def read_text(path):
    return decode(path.name, read_bytes(path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings_and_line_endings(tmp_path, encoding, mark, newline, pack):
    content = "# ν = 0.01\nΔt = 1\n"
    path = tmp_path / "file"
    path.write_bytes(pack((mark + content.replace("\n", newline)).encode(encoding)))
    assert read_text(path) == content


@pytest.mark.parametrize(
    ("heading", "encoding"),
    [("Wärme", "cp1252"), ("°C", "cp850"), ("Тепло", "cp1251"), ("熱量", "sjis")],
)
def test_a_legacy_code_page_is_harmless_in_headings_and_comments(tmp_path, heading, encoding):
    (path := tmp_path / "file").write_bytes(f"{heading}\n1.5\n-2\n".encode(encoding))
    assert read_vector(path).tolist() == [1.5, -2]
    path.write_bytes(
        f'# {heading}\nequation = {{type="linear-ode", linear=[[1]]}}'.encode(encoding)
    )
    assert read_problem(path).ode.size == 1


@pytest.mark.parametrize(
    ("read", "content"),
    [
        (read_vector, "–1\n2"),
        (read_vector, "1\xa0234,5;2"),
        (read_problem, 'equation.source = "x²"'),
    ],
)
def test_a_legacy_character_that_matters_is_refused(tmp_path, read, content):
    (path := tmp_path / "file").write_bytes(content.encode("cp1252"))
    with pytest.raises(QLSPError, match=r"line 1: .*Save the file as UTF-8"):
        read(path)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(b"1 2 3" * 9)[:-6], "gzip data is damaged"),
        (gzip.compress(b"0" * 5000), "limit of 1,000 bytes"),
        (b"0" * 5000, "limit of 1,000 bytes"),
        (b"abcdef\0ghijkl", "binary"),
    ],
    ids=["cut", "bomb", "large", "binary"],
)
def test_refusals(tmp_path, monkeypatch, data, cause):
    monkeypatch.setattr(limits, "MAX_BYTES", 1000)
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(QLSPError, match=cause):
        read_text(tmp_path / "file")


def test_missing_file_and_folder(tmp_path):
    for path in (tmp_path / "absent", tmp_path):
        with pytest.raises(QLSPError, match="cannot be read"):
            read_text(path)
