"""A program written against an earlier release keeps working. The frozen lists are never edited."""

from pathlib import Path

import pytest

from tests.promises.interface import REQUIRED, facts, required_keys


@pytest.fixture(scope="module")
def today():
    return set(facts())


@pytest.fixture(params=sorted(Path(__file__).parent.glob("*.txt")), ids=lambda path: path.stem)
def promised(request):
    return request.param.read_text().splitlines()


def test_all_that_was_promised_still_holds(promised, today):
    assert [fact for fact in promised if fact not in today and not fact.endswith(REQUIRED)] == []


def test_no_object_of_an_earlier_release_needs_another_key(promised, today):
    needed = required_keys(today, promised)
    assert needed
    assert needed - set(promised) == set()
