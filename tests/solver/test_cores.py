"""CPU quotas, in folders laid out as Linux lays out /proc/self and /sys/fs/cgroup."""

import math

import pytest

from solver.cores import cpu_quota

V1 = {"cpu.cfs_quota_us": "150000\n", "cpu.cfs_period_us": "100000\n"}
V1_UNLIMITED = V1 | {"cpu.cfs_quota_us": "-1\n"}


def v2(quota):
    return {"cpu.max": f"{quota} 100000\n"}


@pytest.mark.parametrize(
    ("cgroup", "branch", "file_system", "folders", "cores"),
    [
        ("0::/", "/", "cgroup2", {"": v2(200000)}, 2),
        ("0::/lab.slice/job", "/", "cgroup2", {"lab.slice/job": v2(50000)}, 0.5),
        ("0::/lab.slice/job", "/", "cgroup2", {"lab.slice": v2(300000), "lab.slice/job": v2("max")}, 3),
        ("0::/lab.slice/job", "/", "cgroup2", {"lab.slice/other": v2(100000)}, math.inf),
        ("3:cpuset:/\n2:cpu,cpuacct:/slurm/job", "/", "cgroup", {"": V1_UNLIMITED, "slurm/job": V1}, 1.5),
        ("2:cpu,cpuacct:/docker/abc", "/docker/abc", "cgroup", {"": V1}, 1.5),
        ("2:cpu:/", "/", "cgroup", {"": V1_UNLIMITED}, math.inf),
    ],
)
def test_the_lowest_quota_on_the_way_to_the_root_counts(
    tmp_path, cgroup, branch, file_system, folders, cores
):
    mount = tmp_path / "mount"
    (tmp_path / "cgroup").write_text(f"{cgroup}\n")
    (tmp_path / "mountinfo").write_text(
        f"23 1 8:1 / / rw - ext4 /dev/sda1 rw\n"
        f"33 23 0:30 {branch} {mount} rw shared:9 - {file_system} cgroup rw\n"
    )
    for folder, contents in folders.items():
        (mount / folder).mkdir(parents=True, exist_ok=True)
        for name, text in contents.items():
            (mount / folder / name).write_text(text)
    assert cpu_quota(tmp_path) == cores


def test_a_system_without_cgroups_has_no_quota(tmp_path):
    assert cpu_quota(tmp_path) == math.inf
