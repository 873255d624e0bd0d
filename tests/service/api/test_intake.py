"""Documents that are nearly right, which generation from the schema alone seldom reaches."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fracable.readers.documents import containers
from service.api.bodies import Body
from service.api.errors import ApiError
from service.api.intake import pack_study
from service.api.stores import Stores
from service.examples import load_examples
from worker.settings import Settings

STORES = Stores(Settings())
ODD = [
    None,
    True,
    0,
    -1,
    1e-320,
    1e308,
    10**400,
    float("nan"),
    "",
    "1/0",
    "t",
    "\0",
    [],
    {},
    [[]],
    [None],
    {"": 1},
]
ODD += [{"times": [1e308, -1e308], "values": [0, 1]}, [0, 1e308], [-1e308, 1e308], "grid", "a.b[9]"]


@pytest.mark.parametrize("example", load_examples(), ids=lambda example: example.name)
@settings(max_examples=60, derandomize=True, deadline=None, database=None)
@given(data=st.data())
def test_a_damaged_example_is_accepted_or_refused_and_nothing_else(example, data):
    document = json.loads(json.dumps(example.body))
    places = [
        (holder, key)
        for _, holder in containers(document)
        for key in (holder if isinstance(holder, dict) else range(len(holder)))
    ]
    for index in data.draw(st.lists(st.integers(0, len(places) - 1), min_size=1, max_size=2)):
        holder, key = places[index]
        holder[key] = data.draw(st.sampled_from(ODD))
    text = json.dumps(document).encode()
    body = Body(source=text, size=len(text), digest="")
    try:
        pack_study(example.kind, body, owner="", stores=STORES)
    except ApiError as error:
        refused = json.loads(error.response().body)
        assert refused["status"] == 422
        assert all(field["message"] for field in refused["errors"])
