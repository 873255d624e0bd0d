"""Problems for tests of the machinery, with a way to tell a right answer from a wrong one."""

from typing import Any

import numpy as np

from verification.services import Service, eventually

CLASSICAL = {"equation": {"alpha1": 1, "alpha2": 1, "k1": 0.1, "k2": 0.5}, "estimate_error": False}
DECAY_RATE = 0.1 * np.pi**2 + 0.5


def decay(amplitude: float = 1, *, nx: int = 32, nt: int = 4, **more: Any) -> dict[str, Any]:
    """A sine on the classical cable, which keeps its shape and decays at DECAY_RATE."""
    return {
        **CLASSICAL,
        "domain": {"x": [0, 1], "t_end": 1},
        "grid": {"nx": nx, "nt": nt},
        "parameters": {"amp": amplitude},
        "initial": "amp*sin(pi*x)",
        "output": {"probes": [{"name": "middle", "x": 0.5}]},
    } | more


def endless() -> dict[str, Any]:
    """Hours of work in little memory: a source that does not split into space times time."""
    return {
        "equation": {"alpha1": 0.5, "alpha2": 0.5, "k1": 1, "k2": 1},
        "domain": {"x": [0, 1], "y": [0, 1], "t_end": 1},
        "grid": {"nx": 128, "ny": 128, "nt": 4},
        "source": "+".join(f"mittag_leffler(-{k}*(x+y*t)^2, 0.6)" for k in range(1, 200)),
        "estimate_error": False,
    }


def is_decay(values: Any, t: Any, x: Any, amplitude: float) -> bool:
    exact = amplitude * np.multiply.outer(np.exp(-DECAY_RATE * np.asarray(t)), np.sin(np.pi * np.asarray(x)))
    return np.shape(values) == exact.shape and bool(np.abs(values - exact).max() < 1e-5 * amplitude)


def assert_solved(service: Service, job_id: str, amplitude: float = 1, **view: int) -> Any:
    """Wait for a job made by `decay`, check its numbers, and return it."""
    job = service.ended(job_id)
    assert job["status"] == "succeeded", job
    result = service.client.get(f"/jobs/{job_id}/result", params=view).raise_for_status().json()
    assert is_decay(result["u"], result["t"], result["x"], amplitude)
    return job


def assert_swept(service: Service, job_id: str, amplitudes: list[int]) -> None:
    job = service.ended(job_id)
    assert job["status"] == "succeeded", job
    members = service.client.get(f"/jobs/{job_id}/result").raise_for_status().json()["members"]
    for member, amplitude in zip(members, amplitudes, strict=True):
        assert is_decay(member["probes"]["values"]["middle"], member["probes"]["t"], 0.5, amplitude)


def start(service: Service, document: dict[str, Any], route: str = "/solve") -> str:
    """Submit a job and wait until it runs."""
    job_id = service.submit(document, route)
    eventually(lambda: service.job(job_id)["status"] == "running")
    return job_id


def start_stuck(service: Service, amplitude: float = 1) -> str:
    """A small job that stays `running`, as in a long call into C, because its process is frozen."""
    assert_solved(service, service.submit(decay()))
    for solver in service.descendants("solver"):
        solver.suspend()
    return start(service, decay(amplitude))


def files_of(service: Service, job_id: str) -> list[str]:
    return sorted(path.name for path in (service.data_dir / "files" / "jobs").glob(f"{job_id}/*"))
