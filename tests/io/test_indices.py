"""Index columns and triplets are read as such or refused, and never taken for entries."""

import numpy as np
import pytest
import scipy.sparse

from qiskit_qlsp import QLSPError
from qiskit_qlsp.io import read_matrix, read_vector
from tests.io.samples import A, B

# Two elements' contributions to the middle node are listed apart.
PARTS = [(0, 0, 1), (0, 1, -1), (1, 0, -1), (1, 1, 1), (1, 1, 1), (1, 2, -1), (2, 1, -1), (2, 2, 2)]
ASSEMBLED = np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 2]])


@pytest.fixture
def saved(tmp_path):
    def save(top, row="", rows=()):
        (tmp_path / "t.txt").write_text("\n".join([top, *(row.format(*cells) for cells in rows)]))
        return tmp_path / "t.txt"

    return save


def indexed(table, start):
    return [(k, *row) for k, row in enumerate(table.tolist(), start)]


def triplets(start):
    return [(i + start, j + start, value) for i, j, value in PARTS]


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("node,a,b,c", "{},{},{},{}"),
        ("Node ID;a;b;c\n-;[m];[m];[m]", "{};{};{};{}"),
        ("row,a,b,c", "{},{},{},{}"),
        ("row,1,2,3", "{},{},{},{}"),
        (",0,1,2", "{},{},{},{}"),
        (",Unnamed: 0,a,b,c", "{0},{0},{1},{2},{3}"),
        ('"","V1","V2","V3"', '"{}",{},{},{}'),
        ('"V1" "V2" "V3"', '"{}" {} {} {}'),
        ("\t1\t2\t3", "{}\t{}\t{}\t{}"),
        ("# i a b c", "{:e} {} {} {}"),
        ("a,b,c,index", "{1},{2},{3},{0}"),
    ],
)
def test_a_headed_index_is_dropped(saved, start, top, row):
    np.testing.assert_array_equal(read_matrix(saved(top, row, indexed(A, start))), A)


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("table", [A, ASSEMBLED, A[:, :2], A[:2], np.vstack([A, A])])
@pytest.mark.parametrize("top", ["", "Heat matrix", "k {}"])
def test_an_index_without_a_known_heading_is_refused(saved, start, table, top):
    if table.shape == (2, 3):
        table = table[:, :2]
    top, row = top.format("x " * table.shape[1]), "{} " * (table.shape[1] + 1)
    with pytest.raises(QLSPError, match="index"):
        read_matrix(saved(top, row, indexed(table, start)))


@pytest.mark.parametrize(
    "content",
    [
        "node,a,b\n1,4.0,1.0\n0,1.0,3.0",
        "id,a,b\n10,4.0,1.0\n20,1.0,3.0",
        "10 4.0 1.0 0.0\n20 1.0 3.0 1.0\n30 0.0 1.0 2.0",
        "0e0 4 1 0\n1e0 1 3 1\n2e0 0 1 2",
        "1,2,3\n4.0,1.0,0.0\n1.0,3.0,1.0\n0.0,1.0,2.0",
        "Heat matrix\n0,1,2\n4,1,0\n1,3,1\n0,1,2",
        "0,1,2\n1,4.5,1.5\n2,1.5,3.5",
        "4.0,1.0,0\n1.0,3.0,1",
        "index\n0\n1\n2",
    ],
)
def test_other_indices_are_refused(saved, content):
    with pytest.raises(QLSPError, match="index"):
        read_matrix(saved(content))


@pytest.mark.parametrize("start", [0, 1])
def test_a_vector_beside_its_index(saved, start):
    rows = indexed(B[:, None], start)
    for top, row in [("node,load", "{},{}"), (",0", "{},{}"), ('"x"', '"{}" {}')]:
        np.testing.assert_array_equal(read_vector(saved(top, row, rows)), B)
    assert read_vector(saved("i,re,im", "{0},{1},{1}", rows)).tolist() == list(B * (1 + 1j))
    for top, row in [("", "{} {}"), ("", "{},{}"), ("load", "{0},{0}"), ("k;b", "{};{}")]:
        with pytest.raises(QLSPError, match="index"):
            read_vector(saved(top, row, rows))
    with pytest.raises(QLSPError, match="size line"):
        read_vector(saved("3", "{1}", rows))


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize(
    ("top", "row", "unit"),
    [
        ("row,col,value", "{},{},{}", 1),
        ("# i j a_ij", "{:e} {:e} {:e}", 1),
        ("data;col_index;row_index", "{2};{1};{0}", 1),
        (",row,col,data", "7,{},{},{}", 1),
        ("i j v", "{0} {1} {2}j", 1j),
        ("row col real imag", "{0} {1} {2} {2}", 1 + 1j),
    ],
)
def test_headed_triplets_are_summed(saved, start, top, row, unit):
    found = read_matrix(saved(top, row, triplets(start)))
    assert isinstance(found, scipy.sparse.csr_array)
    np.testing.assert_array_equal(found.toarray(), unit * ASSEMBLED)


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("top", ["", "Stiffness", "3 3 8", "3 3", "8", "row col value\n3 3 8"])
@pytest.mark.parametrize(
    "row", ["{} {} {}", "{:e} {:e} {:e}", "{:.1f} {:.1f} {:.1f}", "{} {} {} 0.5", "{} {} {}+1j"]
)
def test_triplets_without_headings_or_under_a_size_are_refused(saved, start, top, row):
    with pytest.raises(QLSPError, match=r"triplets \(row, column, value\)"):
        read_matrix(saved(top, row, triplets(start)))


@pytest.mark.parametrize(
    "content",
    [
        "1 1 2\n2 2 3\n3 3 4",
        "1 2 0.5\n2 1 0.25",
        "1 1 4\n2 1 -1\n2 2 3",
        "2 2 2\n1 1 4\n2 2 3",
        "1 1 4 0\n1 2 -1 1\n2 1 -1 -1\n2 2 3 0",
        "1 1 4\n1 3 1\n2 2 5\n2 4 1",
        "1 1 2.5\n50 70 3.5\n90 2 1.5\n99 99 4.5",
        "from,to,weight\n1,2,5\n2,3,1\n3,1,7\n1,3,2",
        "2.5 1 1\n-1 1 2\n2.5 2 2\n2.5 3 3",
        "0 0 1 2\n0 1 1 2\n2.5 -1 2.5 2.5",
        "row,col,value\n1,1,2\n2,1,-1\n2,2,2",
        "row,col,value\n1,1,2\n1,2,-1\n2,3,2",
    ],
)
def test_other_lists_are_refused(saved, content):
    with pytest.raises(QLSPError, match="triplets"):
        read_matrix(saved(content))


@pytest.mark.parametrize(
    "content",
    [
        "1 2\n2 1",
        "2 1 0\n1 2 1\n0 1 2",
        "1 2 3\n2 4 5\n3 5 6",
        "4 1 0 0\n1 4 1 0\n0 1 4 1\n0 0 1 4",
        "1 2 3\n4 5 6\n7 8 9\n10 11 12",
        "1 0 0\n0 1 0\n0 0 1\n1 1 1",
        "1 1\n1 2\n1 3",
        "1.0 1\n2 1\n3 1",
        "0.0 1.0\n1.0 1.0\n2.0 1.0",
    ],
)
def test_plain_matrices_are_not_suspected(saved, content):
    np.testing.assert_array_equal(read_matrix(saved(content)), np.loadtxt(content.splitlines()))


def test_lettered_columns_are_entries(saved):
    matrix = np.eye(10, dtype=int)
    path = saved(" ".join("abcdefghij"), "{} " * 10, matrix)
    np.testing.assert_array_equal(read_matrix(path), matrix)
