"""A container's CPU quota, read from made-up control groups, and what it sizes."""

import os
import subprocess
import sys

import pytest

from margincast.runtime.cluster import pools, work
from margincast.runtime.cluster.quota import cpu_quota
from margincast.runtime.threads import threads

POOLS = ("PJRT_NPROC", "OMP_NUM_THREADS", "POLARS_MAX_THREADS")
V2 = "cgroup2 cgroup2 rw,nsdelegate"
V1 = "cgroup cgroup rw,cpu,cpuacct"


def system(folder, groups, kind, top="/", quotas=None):
    """One hierarchy, mounted on a folder with a space in its name. `quotas` are by group."""
    mount_point = folder / "control groups"
    for group, quota in (quotas or {}).items():
        own = mount_point / group
        own.mkdir(parents=True, exist_ok=True)
        if kind == V2:
            (own / "cpu.max").write_text(f"{quota} 100000\n")
        else:
            (own / "cpu.cfs_quota_us").write_text(f"{quota}\n")
            (own / "cpu.cfs_period_us").write_text("100000\n")
    escaped = str(mount_point).replace(" ", r"\040")
    (folder / "mountinfo").write_text(
        "22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw\n"
        f"30 22 0:26 {top} {escaped} ro,nosuid shared:4 master:2 - {kind}\n"
    )
    (folder / "cgroup").write_text(groups + "\n")
    return folder


@pytest.mark.parametrize(
    ("groups", "kind", "top", "quotas", "cores"),
    [
        ("0::/", V2, "/", {"": 400000}, 4),
        ("0::/", V2, "/", {"": 250000}, 3),
        ("0::/", V2, "/", {"": 10000}, 1),
        ("0::/", V2, "/", {"": "max"}, None),
        ("0::/", V2, "/", {}, None),
        ("0::/", V2, "/", {"": "lots"}, None),
        ("0::/pod/box", V2, "/", {"pod": 200000, "pod/box": 800000, "other": 100000}, 2),
        ("0::/pod/box", V2, "/", {"pod": 800000, "pod/box": 300000}, 3),
        ("0::/pod/a:b/job", V2, "/", {"pod": 500000, "pod/a:b": "max"}, 5),
        ("0::/../moved", V2, "/", {"": 200000, "../moved": 100000}, 2),
        ("4:cpu,cpuacct:/docker/1f\n0::/", V1, "/docker/1f", {"": 200000}, 2),
        ("4:cpu,cpuacct:/docker/1f/job", V1, "/docker/1f", {"": 400000, "job": 300000}, 3),
        ("4:cpu,cpuacct:/", V1, "/docker/1f", {"": 200000}, 2),
        ("5:cpuset:/b\n4:cpuacct,cpu:/a/c", V1, "/", {"a": 600000, "a/c": -1, "b": 100000}, 6),
        ("4:cpu,cpuacct:/", V1, "/", {"": -1}, None),
        ("4:cpuset:/", "cgroup cgroup rw,cpuset", "/", {"": 100000}, None),
    ],
)
def test_the_quota_is_the_least_on_the_way_up(tmp_path, groups, kind, top, quotas, cores):
    assert cpu_quota(system(tmp_path, groups, kind, top, quotas)) == cores


def test_a_system_with_no_control_groups_has_no_quota(tmp_path):
    assert cpu_quota(tmp_path) is None


def variables():
    return {name: value for name, value in os.environ.items() if "PYTEST" not in name}


@pytest.fixture
def machine(monkeypatch):
    """With 16 cores that we may use, and an environment that sizes no pool."""
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(16), raising=False)
    monkeypatch.setattr(os, "environ", {})
    monkeypatch.setattr(pools, "_set_by_us", set())
    return lambda quota: monkeypatch.setattr(work, "_quota", lambda: quota)


@pytest.mark.parametrize(("quota", "cores"), [(None, 16), (3, 3), (64, 16)])
def test_threads_and_pools_heed_the_quota_and_the_affinity(machine, quota, cores):
    machine(quota)
    assert (work.cores(), threads(), variables()) == (cores, cores, {})
    pools.fit_pools_to_quota()
    assert variables() == (dict.fromkeys(POOLS, "3") if quota == 3 else {})


def test_the_users_own_variables_win(machine):
    machine(3)
    os.environ.update(NPROC="8", OMP_NUM_THREADS="2")
    pools.fit_pools_to_quota()
    assert variables() == {"NPROC": "8", "OMP_NUM_THREADS": "2", "POLARS_MAX_THREADS": "3"}
    assert threads() == 2


def test_a_local_cluster_has_a_worker_of_one_thread_for_each_core_of_the_quota(
    machine, monkeypatch
):
    local = pytest.importorskip("margincast.runtime.cluster.local")
    machine(3)
    os.environ["POLARS_MAX_THREADS"] = "2"
    pools.fit_pools_to_quota()
    monkeypatch.setattr(subprocess, "Popen", lambda command, env, **_: (command, env))
    command, environment = local._start_workers("address", "scratch")
    assert command[command.index("--nworkers") + 1] == "3"
    assert [environment[name] for name in POOLS] == ["1", "1", "2"]


@pytest.mark.skipif(sys.platform != "linux" or work.cores() < 2, reason="needs Linux and 2 cores")
def test_the_command_line_sizes_the_libraries_own_pools():
    script = """
import pathlib
from margincast.cli import main
from margincast.runtime.cluster import work

work._quota = lambda: 1
try:
    main()
finally:
    import jax, polars
    jax.numpy.ones(2).block_until_ready()
    names = [f.read_text().strip() for f in pathlib.Path("/proc/self/task").glob("*/comm")]
    print(names.count("tf_XLAEigen"), polars.thread_pool_size())
"""
    environment = {k: v for k, v in os.environ.items() if k not in (*POOLS, "NPROC")}
    command = sys.executable, "-c", script, "--version"
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "1 1"
