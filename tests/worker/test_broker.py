import pytest
import redis

from worker.broker import connection_options
from worker.errors import BrokerUnavailableError
from worker.running.celery_app import create_celery
from worker.settings import Settings

UNIX, TLS = redis.UnixDomainSocketConnection, redis.SSLConnection


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("redis://host?db=2", {"host": "host", "db": 2}),
        ("redis://lab:p%40ss@host:7000/1", {"username": "lab", "password": "p@ss", "port": 7000, "db": 1}),
        ("unix:///s?db=3&password=pw", {"connection_class": UNIX, "path": "/s", "db": 3, "password": "pw"}),
        ("redis+socket:///s?virtual_host=4", {"connection_class": UNIX, "path": "/s", "db": 4}),
        ("rediss://host?ssl_cert_reqs=CERT_NONE", {"connection_class": TLS, "ssl_cert_reqs": "none"}),
        ("redis://host?health_check_interval=30&timeout=5", {"health_check_interval": 30}),
    ],
)
def test_a_url_is_read_into_connection_options(url, expected):
    assert connection_options(Settings(redis_url=url)).items() >= expected.items()


@pytest.mark.parametrize(
    ("ending", "cause"), [("?colour=red", "colour"), ("?db=two", "db"), ("/jobs", "number of a database")]
)
def test_a_url_that_cannot_work_is_refused(ending, cause):
    with pytest.raises(
        BrokerUnavailableError, match=f"FRACABLE_REDIS_URL is not valid: .*{cause}"
    ) as refusal:
        create_celery(Settings(redis_url=f"redis://:hunter2@host{ending}"))
    assert "hunter2" not in str(refusal.value)
