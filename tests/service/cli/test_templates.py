import json

import jsonschema
import pytest
from typer.testing import CliRunner

from fracable.readers import read_document
from service.cli import app
from service.examples import load_examples


def printed(*arguments):
    outcome = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.stderr
    return outcome.stdout


@pytest.mark.parametrize("example", load_examples(), ids=lambda example: example.name)
def test_an_example_is_listed_and_printed_in_both_formats(example):
    assert f"{example.name} " in printed("example", "--list")
    assert json.loads(printed("example", example.name)) == example.body
    assert read_document(printed("example", example.name, "--yaml").encode(), "yaml") == example.body


def test_without_a_name_and_with_a_wrong_one():
    assert json.loads(printed("example")) == load_examples()[0].body
    outcome = CliRunner().invoke(app, ["example", "../pyproject"])
    assert (outcome.exit_code, "rallpack1" in outcome.stderr) == (2, True)


def test_the_schema_takes_every_example_and_refuses_a_misspelt_key(service):
    schema = service.client.get("/schema.json").json()
    assert json.loads(printed("schema")) == schema
    jsonschema.Draft202012Validator.check_schema(schema)
    validator = jsonschema.Draft202012Validator(schema)
    for example in load_examples():
        document = {"$schema": f"{service.url}/schema.json", **example.body}
        validator.validate(document)
        assert not validator.is_valid(document | {"lable": "misspelt"})
