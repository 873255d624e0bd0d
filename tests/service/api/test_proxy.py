import re

import pytest

from tests.service.refusals import refusal
from verification.problems import decay

FORWARDED = {
    "X-Forwarded-Proto": "https",
    "X-Forwarded-Host": "lab.example",
    "X-Forwarded-Prefix": "/tools/cable/",
}
PUBLIC = "https://lab.example/tools/cable"


@pytest.mark.parametrize("path", ["/solve", "/tools/cable/solve"])
def test_links_follow_the_proxy_whether_or_not_it_strips_the_prefix(guarded, one, path):
    response = guarded.client.post(path, json=decay(), headers=one | FORWARDED)
    job = response.json()
    assert response.headers["Location"] == job["links"]["self"] == f"{PUBLIC}/jobs/{job['id']}"
    assert job["links"]["hdf5"] == f"{PUBLIC}/jobs/{job['id']}/result.h5"


def test_the_documentation_works_under_the_public_url(brokerless):
    addresses = re.findall(r"""(?:src=|href=|url: )["']([^"']+)""", brokerless.get("/docs").text)
    assert len(addresses) >= 3
    for address in addresses:
        assert address.startswith("/tools/cable/")
        assert brokerless.get(address).status_code == 200
        assert brokerless.get(address.removeprefix("/tools/cable")).status_code == 200
    assert brokerless.get("/openapi.json").json()["servers"] == [{"url": "/tools/cable"}]


def test_a_forwarded_header_cannot_put_markup_in_a_page(guarded):
    refusal(guarded.client.get("/docs", headers={"X-Forwarded-Prefix": "/'<script>"}), 400)
