from importlib.resources import files


def test_the_page_may_load_from_its_own_service_only(service):
    response = service.client.get("/")
    assert response.headers["content-type"].startswith("text/html")
    policy = dict(rule.split(" ", 1) for rule in response.headers["content-security-policy"].split("; "))
    assert policy["default-src"] == "'none'"
    assert policy["script-src"] == policy["connect-src"] == "'self'"


def test_plotly_comes_from_the_installed_package_and_is_sent_once(service):
    first = service.client.get("/page/plotly.min.js")
    assert first.content == (files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    again = service.client.get("/page/plotly.min.js", headers={"If-None-Match": first.headers["etag"]})
    assert again.status_code == 304


def test_only_the_pages_own_files_are_served(service):
    assert "javascript" in service.client.get("/page/editor/form.js").headers["content-type"]
    for name in ("missing.js", "editor", "%2e%2e/app.py", "%00", "x" * 5000):
        assert service.client.get(f"/page/{name}").status_code == 404, name
