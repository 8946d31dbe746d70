import codecs

import numpy as np
import pytest

from mushroom_plan.errors import InputError
from mushroom_plan.util.tables import decode, read_table, read_text

CLEAN = "field,ra,note\n1805,12.5,Müller\n7,-0.25,b\n"
NAMES = {"field_id": ("field",), "ra": (), "note": ()}


def table(tmp_path, content):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_table(path, NAMES, ["field_id", "ra"])


@pytest.mark.parametrize(
    "content",
    [
        *(
            CLEAN.encode(name)
            for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
        ),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,,\n", ",,\n")),
        *(CLEAN.replace(",", separator) for separator in ("\t", " | ", "   ", " , ")),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace("field,ra", "FIELD ID,Ra").replace("-", "−"),
        "The field and ra of each exposure\n\n" + CLEAN,
        "sep=,\n# " + CLEAN + "# the end\n",
        CLEAN.replace("note\n", "note\n-----+----\n") + "(2 rows)\n",
        CLEAN.replace("\n7", "\n\ufefffield,ra,note\n7"),
        '"field","ra","note","more"\n"1,805",12.5,Müller,"two\nlines, and ""quotes"""\n7.0,-0.25,b,2" seeing\n',
    ],
)
def test_a_table_is_the_same_however_it_was_saved(tmp_path, content):
    found = table(tmp_path, content)
    assert found.integers("field_id").tolist() == [1805, 7]
    assert found.numbers("ra").tolist() == [12.5, -0.25]
    assert found.columns["note"] == ["Müller", "b"]


@pytest.mark.parametrize("text", ["2460122.5", "2460122,5", "2,460,122.5", "2.460.122,5", "2 460 122,5", "2.4601225E6"])
def test_numbers_with_any_marks(tmp_path, text):
    assert table(tmp_path, f"field;ra\n1;{text}\n").numbers("ra") == [2460122.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("field,ra\n1,2\n\n2,x\n", "line 4: ra 'x' is not a number"),
        ("field,ra\n1,inf\n", "line 2: ra 'inf'"),
        ("field,ra\n1,1_0\n", "line 2: ra '1_0'"),
        ("field,ra\n1,12,5\n", "line 2: 3 values where 2 belong"),
        ("field,ra\n1\n", "line 2: 1 values"),
        ("field ra other\n1 2 3\n1 3\n", "line 3: 2 values where 3 belong"),
        ("field,ra\n#DIV/0!,2\n", "line 2: field_id '#DIV/0!'"),
        ("field,ra\n1.5,2\n", "line 2: field_id '1.5' is not a whole number"),
        ("field;ra\n1,000;2\n", "line 2: field_id '1,000'"),
        ('field,ra,note\n1,2,"open\n2,3,b\n', "line 2: a quotation mark is never closed"),
        ("field,ra,RA\n1,2,3\n", "two columns are named"),
        ("field,dec\n1,2\n", "no header row that names the columns field_id, ra"),
        (b"\x89PNG\x14\x00\x00\x00", "not a text file"),
        (b"PK\x03\x04\x14\x00\x00\x00", "truncated or corrupt"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        found = table(tmp_path, content)
        found.integers("field_id"), found.numbers("ra")


def test_optional_numbers_may_be_blank_or_absent(tmp_path):
    found = table(tmp_path, "field,ra\n1,n/a\n2,3\n")
    np.testing.assert_equal(
        [found.numbers(name, optional=True) for name in ("ra", "note")], [[np.nan, 3], [np.nan] * 2]
    )


def test_a_stray_byte_spoils_only_itself():
    assert decode(codecs.BOM_UTF8 + "Müller ".encode() + b"\xff") == "Müller \ufffd"


def test_missing_and_oversized_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="cannot read"):
        read_text(tmp_path / "big")
    (tmp_path / "big").write_bytes(b"x" * (2**20 + 1))
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_text(tmp_path / "big", 2**20)


@pytest.mark.parametrize("text", ["-14.229", "−14.229", "-14,229", "–14,229"])
def test_three_decimals_are_not_thousands(tmp_path, text):
    assert table(tmp_path, f"field;ra\n1;{text}\n").numbers("ra") == [-14.229]
