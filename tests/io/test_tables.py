import numpy as np
import pytest

from qiskit_qlsp import QLSPError
from qiskit_qlsp.io import read_matrix, read_vector


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        (tmp_path / "t.csv").write_bytes(content.encode(encoding))
        return tmp_path / "t.csv"

    return save


@pytest.mark.parametrize(
    "content",
    [
        "1.5,-2\n0.25,4000\n",
        "1.5, -2\n0.25, 4000",
        "  1.5   -2\n  0.25  4e3\n",
        "1.5\t-2\n0.25 4000\n",
        "1,5;-2\r\n0,25;4000\r\n",
        "1,5 -2\n0,25 4000\n",
        "sep=;\n1,5;-2;\n;;\n0,25;4.000,0;\n",
        '"1,5","-2"\n"0,25","4000"\n',
        '1.5,-2\n0.25,"4,000.00"\n',
        "1.5D0 −2.d+00\n2.5D-1 4D3\n",
        "Heat matrix; run 3, 2 by 2\n\nleft,right\n1.5,-2\n\n0.25,4000\n",
        "Matrix 2 by 2\n1.5 -2\n0.25 4000\n",
        "# made by savetxt\n% or MATLAB\n1.5 -2 # first\n.25 +4000\n",
        ",0,1\n0,1.5,-2\n1,0.25,4000\n",
        '"","V1","V2"\n"1",1.5,-2\n"2",0.25,4000\n',
        "name,x1,x2\nfirst,1.5,-2\nsecond,0.25,4000\n",
        ",,\n,1.5,-2\n,0.25,4000\n",
        "1.5, -2;\n0.25, 4000;\n",
        "```csv\nx,y,note\n1.5,-2,checked\n0.25,4000,new\n```\n",
    ],
)
def test_spellings_of_one_matrix(saved, content):
    np.testing.assert_array_equal(read_matrix(saved(content)), [[1.5, -2], [0.25, 4000]])


@pytest.mark.parametrize(
    "content",
    [
        "1+2i,-0.5j,3",
        "(1+2j)\n(-0-0.5j)\n(3+0j)\n",
        "1 + 2i   0 - 0.5i   3\n",
        "1 + 2i\n-0.5i\n3\n",
        "1+2i;-0,5i;3",
        "1D0+2D0*I\n0+-.5im\n3\n",
        "real,imag\n1,2\n0,-0.5\n3,0\n",
    ],
)
def test_spellings_of_one_complex_vector(saved, content):
    np.testing.assert_array_equal(read_vector(saved(content)), [1 + 2j, -0.5j, 3])


@pytest.mark.parametrize("content", ["1,5\n2\n", "b\n1,5\n2,0\n", "1,5\n2,00\n", "1,5;2", "1.5 2"])
def test_vector_with_decimal_commas(saved, content):
    np.testing.assert_array_equal(read_vector(saved(content)), [1.5, 2])


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_matrix, "1,2\n3\n", "line 2: has 1 cells"),
        (read_matrix, "1,,2\n3,4,5\n", "line 1: a cell is empty"),
        (read_matrix, "1,2x\n3,4\n5,6\n", "line 1: '2x' is not"),
        (read_matrix, "one,2\n3,4\n5,6\n", "line 1: 'one' is not"),
        (read_matrix, "1,2\n\n3,nan\n", "line 3: 'nan' is not"),
        (read_matrix, "1,2\n3,1e999\n", "line 2: '1e999' overflows"),
        (read_matrix, "1 2\n3 1_0\n", "line 2: '1_0' is not"),
        (read_matrix, "1,5;2\n3;4.5\n", "line 2: .* another decimal mark"),
        (read_matrix, "1\t2\n3\t1,234\n", "line 2: '1,234' could be 1234"),
        (read_matrix, "1,5;2\n3;1.234\n", "line 2: '1.234' could be 1234"),
        (read_matrix, "0,1\n1.0,2.0\n3.0,4.0\n", "line 1: .* column numbers"),
        (read_matrix, "i,j,value\n1,1,2\n3,3,3\n", "line 2: .* Matrix Market"),
        (read_matrix, "a,1,2\nb,3,4\nTotal,4,6\n", "line 3: .* summary"),
        (read_matrix, "[[1, 2],\n [3, 4]]", r"line 1: '\[\[1' is not"),
        (read_matrix, "# name: A\n# type: sparse matrix\n1 1 2\n", "Octave"),
        (read_matrix, "(1,1) 4\n(2,2) 3", "line 1: .* is not a finite number"),
        (read_matrix, '"load\n[N]",x\n1,2\n3,4x', "line 4: '4x'"),
        (read_matrix, "", "no numbers"),
        (read_matrix, "only words\n", "no numbers"),
        (read_vector, "1,5\n2,5\n", "line 1: .* decimal comma"),
        (read_vector, "1\n#DIV/0!\n3\n", "line 2: '#DIV/0!'"),
        (read_vector, "about 1.5\n2\n3\n", "line 1: 'about 1.5' is not"),
        (read_vector, '1\n""\n3\n', "line 2: a cell is empty"),
        (read_vector, "Loads\n1,5\n2,7\n3,4\n", "line 2: .* two columns"),
        (read_matrix, "x,y,z\n1,2,\n3,4,\n", "line 2: the cell under 'z' is empty"),
        (read_matrix, "1 1 2.5\n1 2 -1\n2 1 -1\n2 2 4\n", "line 1: .*row, column, value"),
        (read_vector, "I\n2\n3\n", "line 1: could be a heading"),
        (read_vector, "index,load\n0,\n1,\n", "line 2: the cell under 'load' is empty"),
        (read_vector, "2j\n(1.5)\n", r"line 2: '\(1.5\)' is not"),
        (read_vector, "NaN\n2\n3\n", "line 1: 'NaN'"),
        (read_vector, "1.5.2\n2\n3\n", "line 1: '1.5.2'"),
        (read_vector, "1.5 2\n3 4\n", "one row or one column"),
    ],
)
def test_messages_name_file_line_and_cause(saved, read, content, message):
    with pytest.raises(QLSPError, match=rf"t\.csv.*{message}"):
        read(saved(content))


@pytest.mark.parametrize("seed", range(100))
def test_random_tables_in_random_styles(saved, seed):
    rng = np.random.default_rng(seed)
    shape = rng.integers(2, 6, size=2)
    matrix = rng.normal(size=shape) * 10.0 ** rng.integers(-20, 20, size=shape)
    if seed % 3 == 0:
        matrix = matrix + 1j * rng.normal(size=shape)
    delimiter = rng.choice([",", ", ", ";", "\t", " ", "   ", "|"])
    mark = "." if "," in delimiter else rng.choice([".", ","])
    spelling = str.maketrans(".ej", mark + rng.choice(list("eEdD")) + rng.choice(list("ij")), "()")
    lines = [delimiter.join(str(x).translate(spelling) for x in row) for row in matrix.tolist()]
    if rng.random() < 0.5:
        lines.insert(0, delimiter.join(f"c{k}" for k in range(shape[1])))
    if rng.random() < 0.5:
        lines.insert(0, "Wärme, second run")
    lines.insert(rng.integers(len(lines)), "")
    encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
    path = saved(rng.choice(["\n", "\r\n", "\r"]).join(lines), encoding)
    np.testing.assert_array_equal(read_matrix(path), matrix)


@pytest.mark.parametrize(
    "content", ["1.0 1 2\n1 2 1\n2 1 1\n2 2 4\n", "1 0 0\n1 1 1\n1 2 4\n1 3 9\n"]
)
def test_three_columns_that_are_no_list_of_entries(saved, content):
    np.testing.assert_array_equal(read_matrix(saved(content)), np.loadtxt(content.splitlines()))


@pytest.mark.parametrize(
    "title",
    ['Report\n""\nload', "*** Loads ***\n\nu**2", "########\n# run 3\n########", "load\n[N]", "'1"],
)
def test_titles_and_blank_rows_are_passed_over(saved, title):
    assert read_vector(saved(f"{title}\n1.5\n\n-2.25\n")).tolist() == [1.5, -2.25]


@pytest.mark.parametrize(
    "content",
    [
        "********\n1.0\n2.0",
        "load\n  ****\n1.0\n2.0",
        "1.0\n2.0\n********",
        "**** ****\n1.0 2.0",
        "****,1.0\n****,2.0",
        "a,b\n1.0,***\n2.0,***",
        "  1.0E+00********\n1.0 2.0",
        "first ******\nsecond 2.0\nthird 3.0",
        "1.0\n########\n2.0",
        "########,1.0\n1.0,2.0",
    ],
)
def test_overflowed_fields_are_errors(saved, content):
    with pytest.raises(QLSPError, match=r"line \d: '.*[*#].*' stands for a number that overflowed"):
        read_matrix(saved(content))


@pytest.mark.parametrize(
    "cell",
    ["1.#INF", "-1.#QNAN0", "-nan(ind)", "NaNQ", "*", "<NA>", "Err:502", "(nan+nanj)", "#NV"],
)
def test_a_failed_first_value_is_no_heading(saved, cell):
    with pytest.raises(QLSPError, match=r"line 1: .* not a finite number"):
        read_vector(saved(f"{cell}\n1.5\n2.5\n"))


@pytest.mark.parametrize(
    ("top", "row"),
    [
        ("", "{1} {2}"),
        ("Title\n\nindex,a,b", '"{0}",{1},{2}'),
        ("name;a;b", "n{0};{1};{2}"),
        ("a;b", "{3};{2}"),
        ("", "{1}\t{2} # checked"),
    ],
)
def test_long_tables(saved, top, row):
    matrix = np.column_stack([np.random.default_rng(0).normal(size=400), np.arange(400)])
    lines = [row.format(k, a, k, str(a).replace(".", ",")) for k, a in enumerate(matrix[:, 0])]
    np.testing.assert_array_equal(read_matrix(saved("\n".join([top, *lines]))), matrix)
    text = "\n".join([top, *lines[:299], "% halfway", *lines[299:]])
    np.testing.assert_array_equal(read_matrix(saved(text)), matrix)
    for fault in ("****", "nan", "1 2 3 4"):
        with pytest.raises(QLSPError, match=f"line {top.count(chr(10)) + 301}: "):
            read_matrix(saved(text.replace("% halfway", fault)))


@pytest.mark.parametrize(
    "text",
    [
        'name,"x1\n[m]","x2\n[m]",rhs\n"first\nrow",2.5,0,6.5\nsecond,0,4.5,8.5',
        "b,x1,x2\n6.5,2.5,0\n8.5,0,4.5",
        "x1,rhs,x2\n2.5,6.5,0\n0,8.5,4.5",
    ],
)
def test_a_column_headed_as_b_is_no_part_of_the_matrix(tmp_path, text):
    (path := tmp_path / "system.csv").write_text(text)
    assert read_matrix(path).tolist() == [[2.5, 0], [0, 4.5]]
    assert read_vector(path).tolist() == [6.5, 8.5]


@pytest.mark.parametrize(
    ("row", "last"), [("2,5;3", "1.234;3"), ("2;3", "1.234;3"), ("2j", "(1.5)")]
)
def test_numpy_does_not_misread_the_end_of_a_long_table(saved, row, last):
    with pytest.raises(QLSPError, match="line 301"):
        read_matrix(saved(f"{row}\n" * 300 + last))
