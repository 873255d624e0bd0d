"""Installed as a user would, the product works far from the checkout and beside the user's own modules."""

import json
import re
import shutil
import signal
import sys
from pathlib import Path
from urllib.parse import urljoin

import psutil
import pytest

from tests.support.installing import KEEP_BYTECODE, UV, run
from verification.problems import assert_solved, decay
from verification.services import eventually, is_alive, running, running_service, serving

ROOT = Path(__file__).parents[1]

pytestmark = pytest.mark.system


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built by way of the source archive, as a release is."""
    folder = tmp_path_factory.mktemp("dist")
    run(UV, "build", "--python", sys.executable, "--out-dir", folder, ROOT, folder=folder)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def environment(wheel, tmp_path_factory):
    """The wheel beside the lowest versions that it allows. All other tests run on the pinned ones."""
    folder = tmp_path_factory.mktemp("environment")
    run(UV, "venv", "--python", sys.executable, "venv", folder=folder)
    options = ["--python", "venv", "--resolution", "lowest-direct", "--all-extras"]
    run(UV, "pip", "install", *options, "--requirement", ROOT / "pyproject.toml", wheel, folder=folder)
    assert "pydantic==2.12.0" in run(UV, "pip", "freeze", "--python", "venv", folder=folder).split()
    return folder / "venv"


def test_an_installed_wheel_serves_and_solves_on_the_lowest_versions(environment, tmp_path):
    commands = environment / "bin"
    lab = tmp_path / "lab"
    lab.mkdir()
    for name in ("solver", "worker", "service"):
        (lab / f"{name}.py").write_text(f"raise SystemExit('the user\\'s own {name}.py was imported')\n")

    with running_service(lab, workers=1, env=KEEP_BYTECODE, program=commands / "fracable") as service:
        job_id = service.submit(decay())
        links = assert_solved(service, job_id)["links"]
        for address in {"/openapi.json", "/schema.json", "/metrics", *links.values()} - {links["cancel"]}:
            service.client.get(address).raise_for_status()
        assert service.client.get(f"/jobs/{job_id}/plot.png").content.startswith(b"\x89PNG")
        for address in ("/", "/docs"):
            html = service.client.get(address).raise_for_status().text
            assets = re.findall(r'(?:src|href)="([^":]+\.(?:js|css))"', html)
            assert assets
            for asset in assets:
                assert service.client.get(urljoin(address, asset)).is_success, asset
        for name in ("neuron", "fit"):
            (lab / "example.yaml").write_text(
                run(commands / "fracable", "example", name, "--yaml", folder=lab)
            )
            run(
                commands / "fracable",
                "solve",
                "example.yaml",
                "-o",
                "out.h5",
                "--url",
                service.url,
                folder=lab,
            )

    converting = (
        "import fracable; out = fracable.open_result('lab/out.h5'); out.to_xarray(); out.to_dataframe()"
    )
    run(commands / "python", "-c", converting, folder=tmp_path)
    assert "--output" in run(commands / "fracable", "solve", "--help", folder=lab)
    (lab / "decay.json").write_text(json.dumps(decay()))
    run(commands / "fracable", "solve", "decay.json", "-o", "decay.h5", folder=lab)
    assert (lab / "decay.h5").read_bytes().startswith(b"\x89HDF")

    (lab / "first.yaml").write_text(run(commands / "fracable", "example", "--yaml", folder=lab))
    library = "import fracable; fracable.solve('lab/first.yaml').save('first.csv')"
    run(commands / "python", "-c", library, folder=tmp_path)
    assert (tmp_path / "first.csv").read_text().startswith("t")
    assert run(commands / "python", "-m", "fracable", "--version", folder=tmp_path).startswith("fracable ")
    assert len(list(environment.glob("lib/*/site-packages/fracable/py.typed"))) == 1

    listing = "import service.examples as e; print(e.__file__, *(each.name for each in e.load_examples()))"
    origin, *examples = run(commands / "python", "-I", "-c", listing, folder=lab).split()
    assert Path(origin).is_relative_to(environment)
    assert set(examples) == {path.stem for path in (ROOT / "examples").glob("*.json")}


def test_a_git_url_installs_the_last_commit_whole(environment, tmp_path):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("needs a git checkout")
    options = ["--python", environment, "--no-deps", "--target", "site"]
    run(UV, "pip", "install", *options, f"git+{ROOT.as_uri()}", folder=tmp_path)
    listing = ["git", "ls-tree", "-r", "--name-only", "HEAD", "solver", "fracable", "worker", "service"]
    assert [
        name for name in run(*listing, folder=ROOT).split() if not (tmp_path / "site" / name).exists()
    ] == []
    solving = "import fracable, service.examples as e; fracable.solve(e.load_example('neuron').body)"
    origin = run(
        environment / "bin" / "python", "-c", f"{solving}; print(fracable.__file__)", folder=tmp_path / "site"
    )
    assert Path(origin.strip()).is_relative_to(tmp_path)


@pytest.mark.parametrize("platform", ["windows", "x86_64-apple-darwin", "aarch64-apple-darwin"])
def test_every_dependency_has_a_wheel_for(platform, tmp_path):
    options = ["--python-platform", platform, "--python-version", "3.12", "--only-binary", ":all:"]
    assert "numpy==" in run(UV, "pip", "compile", *options, ROOT / "pyproject.toml", folder=tmp_path)


def test_make_run_serves_and_ctrl_c_leaves_nothing(tmp_path):
    """In the environment of these tests, which the same rule of the Makefile has set up."""
    is_set_up = ["--old-file=.venv/has-run", f"BIN={UV.parent}"]
    command = ["make", "--file", ROOT / "Makefile", *is_set_up, "run", "ARGS=--port 0 --workers 1"]
    with running(command, tmp_path) as make, serving(make, tmp_path / "fracable-data") as service:
        assert_solved(service, service.submit(decay()))
        family = make.descendants()
        leader = psutil.Process(make.process.pid)
        for process in (leader, *leader.children()):  # those that a terminal would signal
            process.send_signal(signal.SIGINT)
        make.process.wait(60)
        eventually(lambda: not any(map(is_alive, family)))
        assert not (service.data_dir / "broker" / "url").exists()
        assert "Traceback" not in make.log
