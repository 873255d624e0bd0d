import pytest

from verification.services import running_service


@pytest.fixture(scope="session")
def service(tmp_path_factory):
    """A `fracable serve` on default settings, shared by every test that does it no harm."""
    with running_service(tmp_path_factory.mktemp("service")) as running:
        yield running
