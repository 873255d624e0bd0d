import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from pydantic import ValidationError

import solver
from worker.settings import Settings


@pytest.mark.parametrize("name", vars(solver.DEFAULT_LIMITS))
def test_each_limit_of_the_solver_is_a_setting(name):
    assert Settings(**{name: 7}).limits == replace(solver.DEFAULT_LIMITS, **{name: 7})


def test_processes_that_only_supervise_do_not_load_numpy():
    script = "import sys, service.runtime.launch, worker.running.main; sys.exit('numpy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_values_are_read_as_people_write_them(monkeypatch):
    monkeypatch.setenv("FRACABLE_API_KEYS", " one, two ,")
    monkeypatch.setenv("FRACABLE_MAX_JOB_MEMORY_BYTES", "1.5GB")
    monkeypatch.setenv("FRACABLE_LOG_LEVEL", "DEBUG")
    monkeypatch.setenv("FRACABLE_PORT", "")
    settings = Settings()
    assert settings.api_keys == ["one", "two"]
    assert settings.max_job_memory_bytes == 1_500_000_000
    assert (settings.log_level, settings.port) == ("debug", 8000)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("api_keys", " , "),
        ("redis_url", "amqp://:hunter2@host"),
        ("redis_url", "redis://:hunter2/x@host"),
        ("storage_url", "s3://id:hunter2@bucket"),
        ("max_job_seconds", "nan"),
        ("max_body_bytes", "lots"),
    ],
)
def test_a_bad_value_is_refused_without_being_repeated(name, value):
    with pytest.raises(ValidationError, match=name) as refusal:
        Settings(**{name: value})
    assert "hunter2" not in str(refusal.value)


def test_secrets_are_not_shown():
    assert "hunter2" not in repr(Settings(api_keys=["hunter2"], redis_url="redis://:hunter2@host"))


@pytest.mark.parametrize(
    ("host", "expected"),
    [
        ("127.0.0.1", True),
        ("::1", True),
        ("localhost", True),
        ("0.0.0.0", False),
        ("", False),
        ("lab", False),
    ],
)
def test_loopback(host, expected):
    assert Settings(host=host).on_loopback == expected


def test_the_manual_lists_every_setting_with_its_default():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text()
    rows = re.findall(r"^\| `([A-Z_]+)` \|(?: `(\S+)` )?", manual, re.MULTILINE)
    assert {name.lower() for name, _ in rows} == set(Settings.model_fields)
    assert Settings(**{name.lower(): default for name, default in rows if default}) == Settings()
