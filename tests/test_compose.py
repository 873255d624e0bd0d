"""What can be checked of the compose file and the Dockerfile without a Docker engine."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from contextlib import ExitStack
from pathlib import Path

import pytest
import yaml

from verification.problems import assert_solved, decay
from verification.services import clean_environment, eventually, free_port, running, serving

ROOT = Path(__file__).parents[1]
SERVICES = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]
DOCKERFILE = (ROOT / "Dockerfile").read_text()
BIN = Path(sys.executable).parent


def test_the_compose_file_fits_its_schema():
    check = [BIN / "check-jsonschema", "--builtin-schema", "vendor.compose-spec", ROOT / "docker-compose.yml"]
    assert subprocess.run(check).returncode == 0


def test_only_the_api_is_published_and_only_with_keys():
    assert [name for name, service in SERVICES.items() if "ports" in service] == ["api"]
    assert SERVICES["api"]["environment"]["FRACABLE_API_KEYS"].startswith("${FRACABLE_API_KEYS:?")
    assert SERVICES["api"]["volumes"] == SERVICES["worker"]["volumes"] == ["files:/data"]
    assert "ENV FRACABLE_DATA_DIR=/data" in DOCKERFILE
    assert re.findall(r"^USER (\S+)", DOCKERFILE, re.MULTILINE) == ["10001"]


def test_the_package_builds_from_what_the_dockerfile_copies(tmp_path):
    allowed = (ROOT / ".dockerignore").read_text().split()
    for line in re.findall(r"^COPY (.*)", DOCKERFILE, re.MULTILINE):
        *sources, target = line.split()
        for source in sources:
            assert f"!{source}" in allowed
            copy = tmp_path / target.lstrip("/") / (source if target.endswith("/") else "")
            copy.parent.mkdir(parents=True, exist_ok=True)
            (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(ROOT / source, copy)
    subprocess.run(
        [BIN / "uv", "build", "--quiet", "--wheel", tmp_path / "source", "-o", tmp_path], check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        assert {"worker/jobs/scripts/claim.lua", "service/example_files/paper-1d.json"} <= set(
            wheel.namelist()
        )


@pytest.mark.system
def test_the_compose_commands_work_as_plain_processes(tmp_path):
    redis_port, api_port = str(free_port()), str(free_port())

    def local(text):
        """Loopback ports stand in for the containers' network."""
        text = re.sub(r"\$\{\w+:-(.*)\}", r"\1", re.sub(r"\$\{FRACABLE_API_KEYS:\?.*\}", "a-key", text))
        text = text.replace("redis:6379", f"127.0.0.1:{redis_port}").replace("0.0.0.0", "127.0.0.1")
        return text.replace("8000", api_port)

    def environment(name):
        image = {"FRACABLE_DATA_DIR": tmp_path / "files", "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
        return image | {key: local(value) for key, value in SERVICES[name].get("environment", {}).items()}

    def up(name, *more):
        command = [*map(local, SERVICES[name]["command"]), *more]
        return stack.enter_context(running(command, tmp_path / name, environment(name)))

    def is_healthy(name, *options):
        _, program, *arguments = map(local, SERVICES[name]["healthcheck"]["test"])
        env = clean_environment(environment(name))
        return subprocess.run([program, *options, *arguments], env=env, cwd=tmp_path).returncode == 0

    with ExitStack() as stack:
        up("redis", "--bind", "127.0.0.1", "--port", redis_port)
        eventually(lambda: is_healthy("redis", "-p", redis_port))
        api = stack.enter_context(serving(up("api"), tmp_path / "files"))
        assert is_healthy("api")
        assert not is_healthy("worker")
        up("worker"), up("worker")
        eventually(lambda: is_healthy("worker"))
        assert api.client.post("/solve", json=decay()).status_code == 401
        api.client.headers["Authorization"] = "Bearer a-key"
        assert_solved(api, api.submit(decay(2)), 2)
        assert "WARNING" not in api.log
