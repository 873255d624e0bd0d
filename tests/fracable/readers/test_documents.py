import codecs
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracable.errors import InputError
from fracable.readers.documents import document_format, read_document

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


SAME = {
    "label": "5 µm",
    "equation": {"alpha1": 0.5, "k1": 1e-3},
    "domain": {"y": [0, 10]},
    "point_sources": [{"x": 0, "value": "pulse(t, 1, 2)"}],
}
TEXTS = {
    "json": json.dumps(SAME, ensure_ascii=False),
    "yaml": "# a cell\nlabel: 5 µm\nequation: {alpha1: .5, k1: 1e-3}\ndomain:\n  y: [0, 10]\n"
    "point_sources:\n- x: 0\n  value: pulse(t, 1, 2)\n",
    "toml": '# a cell\nlabel = "5 µm"\nequation = {alpha1 = 0.5, k1 = 1e-3}\n[domain]\ny = [0, 10]\n'
    '[[point_sources]]\nx = 0\nvalue = "pulse(t, 1, 2)"\n',
}


@pytest.mark.parametrize("format", TEXTS)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "windows-1252"])
def test_every_format_gives_the_same_document_and_is_known_by_its_start(format, encoding):
    data = TEXTS[format].replace("\n", "\r\n").encode(encoding)
    assert read_document(data, format=format) == SAME
    assert document_format("-", data) == format


def test_a_suffix_decides_the_format():
    names = ["a.JSON", "a.yml", "a.yaml", "a.toml", "a.txt"]
    assert [document_format(name, b"{") for name in names] == ["json", "yaml", "yaml", "toml", "json"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        *((word, word) for word in ("y", "n", "no", "on", "2024-05-01", "1:30", "1_000", "2*t")),
        ("1e-3", 0.001),
        ("-2E4", -20000.0),
        ("010", 10),
        ("'1e-3'", "1e-3"),
        ("!!str 5", "5"),
        ("false", False),
        ("~", None),
        ("-.inf", float("-inf")),
    ],
)
def test_yaml_values_follow_yaml_1_2_and_keys_are_text(text, value):
    document = read_document(f"no: {text}\n1: 1\n---\n".encode(), format="yaml")
    assert document == {"no": value, "1": 1}
    assert type(document["no"]) is type(value)


def test_yaml_aliases_are_copies_and_merge():
    document = read_document(
        b"a: &side {type: flux, value: [1]}\nb: *side\nc: {type: robin, <<: *side}", "yaml"
    )
    document["a"]["value"].append(2)
    assert (document["b"], document["c"]) == ({"type": "flux", "value": [1]}, {"type": "robin", "value": [1]})


def test_a_toml_date_is_text():
    assert read_document(b"label = 2024-05-01", "toml") == {"label": "2024-05-01"}


ALIAS_BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(30))


@pytest.mark.parametrize(
    ("format", "text", "message"),
    [
        ("yaml", "grid:\n  nx: 1\n  nx: 2", "line 3: duplicate key: grid.nx"),
        ("yaml", "a: 1\nb: {value: pulse(t, 1, 2)}", "line 2: a comma cuts .* in quotes"),
        ("yaml", "a:\n\tb: 1", "line 2, column 1: .* not tabs"),
        ("yaml", "a: 1\n b: 2", "line 2, .* indentation"),
        ("yaml", "a: 1\nb: \x07", "line 2: .* control character"),
        ("yaml", "a: !!python/object/apply:os.getcwd []", "line 1: the tag '!!python"),
        ("yaml", "a: 1\n---\na: 2", "line 2: a second document"),
        ("yaml", "a: &a [*a]", "line 1: the alias"),
        ("yaml", "[1]: 2", "line 1: a key should be text"),
        ("yaml", "<<: 1", "takes an object"),
        ("yaml", "# nothing", "empty"),
        ("yaml", ALIAS_BOMB, r"line \d: the aliases repeat more than"),
        ("yaml", "[" * 200, "nested too deeply"),
        ("toml", "a = 1\na = 2\n", "line 2, column 6: duplicate key"),
        ("toml", "a = 1\nb = 2*t", "line 2, column 6"),
        ("toml", "a = sin(t)", "line 1, .* take quotes"),
        ("toml", "a = [1,\n2", "line 2, where the document ends"),
        ("toml", "a = " + "[" * 100_000, "nested too deeply"),
        ("toml", "a" + ".a" * 100_000 + " = 1", "line 1 is nested too deeply"),
        ("xml", "<a/>", "json, yaml, toml"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_yaml_and_toml_name_the_line(format, text, message):
    with pytest.raises(InputError, match=message):
        read_document(text.encode(), format)
