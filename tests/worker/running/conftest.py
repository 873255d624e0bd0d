import pytest

from verification.services import running_service


@pytest.fixture(scope="session")
def hasty(tmp_path_factory):
    with running_service(tmp_path_factory.mktemp("hasty"), 1, {"FRACABLE_MAX_JOB_SECONDS": 3}) as service:
        yield service


@pytest.fixture(scope="session")
def fragile(tmp_path_factory):
    """One worker with a short lease, for tests that do it harm and see it recover."""
    with running_service(tmp_path_factory.mktemp("fragile"), 1, {"FRACABLE_LEASE_SECONDS": 2}) as service:
        yield service
