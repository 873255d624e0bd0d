def refusal(response, status):
    """The body of a response that must be RFC 9457 problem details with this status."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    details = response.json()
    assert details["status"] == status
    assert all(details[key] for key in ("type", "title", "detail"))
    return details


def bad_fields(response):
    """The messages of a 422, by path."""
    return {field["path"]: field["message"] for field in refusal(response, 422)["errors"]}
