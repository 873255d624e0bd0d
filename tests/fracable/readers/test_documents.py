import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracable.errors import InputError
from fracable.readers.documents import read_document

TEXT = '{"label": "5 µm – café", "grid": {"nx": 64.0}}\r\n'
DOCUMENT = {"label": "5 µm – café", "grid": {"nx": 64}}


@pytest.mark.parametrize(
    "data",
    [
        *(TEXT.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("windows-1252"),
    ],
)
def test_every_usual_encoding_gives_the_same_document(data):
    assert read_document(data) == DOCUMENT


@pytest.mark.parametrize(
    ("text", "path"),
    [
        ('{"a": 1, "b": 2, "a": 1}', ("a",)),
        ('{"point_sources": [{"x": 0}, {"x": 1, "value": 0, "x": 2}]}', ("point_sources", 1, "x")),
        ('{"grid": {"nx": 1, "nx": 2}, "grid": {}}', ("grid",)),
    ],
)
def test_a_duplicate_key_is_refused_with_its_path(text, path):
    with pytest.raises(InputError, match="duplicate key") as refusal:
        read_document(text.encode())
    assert refusal.value.path == path


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b" \n", "empty"),
        (b'{\n  "a": 1\n  "b": 2}', "line 3, column 3"),
        (b"{'a': 1}", "double quotes"),
        (b'{"a": 1, // one\n}', "no comments"),
        (b'{"a": [1, 2', "ends there"),
        (b"problem.json", "@FILE"),
        (b"[" * 100_000, "nested too deeply"),
        (b"[" + b"[]," * 500_000 + b'{"a":0},' * 250_000 + b"0]", "more than 1,000,000 lists"),
        (b"9" * 5000, "too many digits"),
        (b'{"\\ud800": 1}', "surrogate"),
        (b'{"a": "\x81"}', "known encoding"),
        ('{\n"a": "дендрит"}'.encode("cp1251"), "line 2 is neither"),
        ('{"a": "µ'.encode() + b'\xe9"}', "save the document as UTF-8"),
        (codecs.BOM_UTF8 + b'{"a": "\xb5"}', "not valid utf-8"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_json_is_refused_with_its_cause(data, message):
    with pytest.raises(InputError, match=message):
        read_document(data)


def test_a_whole_surrogate_pair_is_a_character():
    assert read_document(b'"\\ud83e\\udde0"') == "\N{BRAIN}"


@settings(max_examples=200, derandomize=True, deadline=None, database=None)
@given(st.lists(st.integers()), st.sampled_from(["utf-8", "utf-16-le", "utf-16-be", "utf-16"]))
def test_short_documents_survive_the_guess_at_their_encoding(numbers, encoding):
    assert read_document(str(numbers).encode(encoding)) == numbers
