"""Work on a real cluster gives what it gives in process, whatever dies."""

import re
import socket
import subprocess
import sys
from functools import partial

import pytest

import margincast
from margincast import InputError, MargincastWarning, NettingSetError
from margincast.methods.monte_carlo.runner import MOST_SAMPLED
from margincast.runtime.cluster import connect
from tests.scale import processes
from tests.scale.jobs import SIMULATED, assert_same, paths_job, sets_job
from tests.scale.processes import dask_cluster, margincast_process, wait_until
from tests.support import run, swap, write_run

psutil = pytest.importorskip("psutil")
# A worker's linear algebra runs on one thread and so adds in another order. The last layer's
# nearly singular least squares magnify that rounding to about 1e-8 of the margin.
FITTED_ROUNDING = 1e-6


def test_map_is_ordered_lazy_and_opens_shared_input_once_a_worker(cluster, tmp_path):
    cluster.have_workers(2)
    taken = []
    function = partial(processes.slow_square, processes.Counted(tmp_path / "log"))
    with connect(cluster.address) as workers:
        results = workers(function, (taken.append(n) or n for n in range(40)))
        first = next(results)
        assert len(taken) <= 9
        squares, pids = zip(first, *results, strict=True)
    assert list(squares) == [n**2 for n in range(40)]
    assert set(pids) == {worker.pid for worker in cluster.workers}
    assert sorted(map(int, (tmp_path / "log").read_text().split())) == sorted(set(pids))


def test_warnings_and_errors_come_back(cluster):
    with connect(cluster.address) as workers:
        results = workers(processes.warn_or_refuse, [1, 2])
        with pytest.warns(MargincastWarning, match="about 1"):
            assert next(results) == 1
        with pytest.raises(InputError, match="two is refused"):
            next(results)


def test_a_bad_set_and_a_repeated_warning_are_reported_once(cluster):
    job = sets_job(4)
    job["trades"].append(swap("seasoned", netting_set="N1", start=-0.1))
    with (
        pytest.warns(MargincastWarning, match=r"set N0: .* use seed.*likewise N2, N3\)") as said,
        pytest.raises(NettingSetError) as caught,
    ):
        margincast.dim(job, seed=1, cluster=cluster.address)
    assert len(said) == 1 and list(caught.value.failures) == ["N1"]
    assert list(caught.value.results) == ["N0", "N2", "N3"]


@pytest.mark.slow
def test_a_killed_client_resumes(cluster, tmp_path, cli):
    path, kept = write_run(tmp_path, sets_job(30)), tmp_path / "kept"
    command = "dim", path, "--json", "--cluster", cluster.address, "--checkpoint", kept
    with margincast_process(*command) as client:
        wait_until(lambda: len(list(kept.glob("*-set.piece"))) >= 2)
        client.kill()
    before = {file: file.stat().st_mtime_ns for file in kept.glob("*-set.piece")}
    assert 2 <= len(before) < 30
    assert_same(cli(*command).json, cli("dim", path, "--json").json)
    assert before == {file: file.stat().st_mtime_ns for file in before}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "options"),
    [
        (paths_job(), SIMULATED | {"paths": 2 * MOST_SAMPLED + 640}),
        (sets_job(24, grid={"steps": 10}), {}),
    ],
    ids=["path blocks", "netting sets"],
)
def test_results_are_the_same_when_a_worker_is_killed(cluster, job, options):
    cluster.have_workers(2)

    def kill_one(fraction):
        if fraction > 0.21 and len(cluster.workers) == 2:
            cluster.kill_worker()

    spread = margincast.dim(job, **options, cluster=cluster.address, progress=kill_one)
    assert len(cluster.workers) == 1
    assert_same(spread.to_dict(), margincast.dim(job, **options).to_dict())


@pytest.mark.parametrize(
    ("part", "claim", "words"),
    [
        ("packages", {"margincast": "0.0.0"}, r"has margincast 0\.0\.0"),
        ("host", {"python": "3.7.1.final.0"}, r"runs Python 3\.7, and this process Python 3\.1\d"),
    ],
)
def test_a_worker_of_another_version_is_refused_before_any_code_is_sent(
    cluster, monkeypatch, part, claim, words
):
    def pretend(claim, dask_worker):
        from distributed.versions import get_versions

        def versions(packages=None):
            true = get_versions(packages)
            return true | {part: true[part] | claim}

        dask_worker.handlers["versions"] = versions

    with cluster.client() as client:
        client.run(pretend, claim)
        try:
            with monkeypatch.context() as patch:
                for sender in ("run", "submit"):
                    patch.delattr(type(client), sender)
                with pytest.raises(InputError, match=f"worker at tcp://127.* {words}"):
                    margincast.dim(sets_job(), cluster=cluster.address)
        finally:
            client.run(pretend, {})


def test_a_cluster_with_no_worker_or_a_lost_scheduler_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr("margincast.runtime.cluster.client.NO_WORKER_SECONDS", 1)
    with dask_cluster(tmp_path, workers=0) as empty:
        with pytest.raises(InputError, match="has had no worker"):
            margincast.dim(sets_job(), cluster=empty.address)
        monkeypatch.undo()
        empty.have_workers(1)
        with connect(empty.address) as workers:
            results = workers(partial(processes.slow_square, None), range(1000))
            next(results)
            empty.scheduler.kill()
            with pytest.raises(InputError, match="lost the scheduler"):
                list(results)


@pytest.mark.slow
def test_a_scheduler_that_dies_inside_a_call_is_reported(tmp_path, monkeypatch):
    """The client has not noticed yet, and Dask raises whatever the cut call happens to give."""
    with dask_cluster(tmp_path, workers=1) as doomed, connect(doomed.address) as workers:
        results = workers(abs, range(100))
        next(results)

        def die(*_, **__):
            doomed.scheduler.kill()
            doomed.scheduler.wait()
            raise OSError("cut short")

        monkeypatch.setattr("distributed.Future.result", die)
        with pytest.raises(InputError, match="lost the scheduler"):
            list(results)


def test_a_workers_own_fault_is_not_blamed_on_the_scheduler(cluster, tmp_path):
    cluster.have_workers(2)
    with connect(cluster.address) as workers, pytest.raises(FileNotFoundError):
        list(workers(open, [tmp_path / "absent"]))


def test_a_closed_port_and_a_bad_address_are_reported(tmp_path, cli, monkeypatch):
    monkeypatch.setattr("margincast.runtime.cluster.client.CONNECT_SECONDS", 0.3)
    path = write_run(tmp_path, sets_job())
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        outcome = cli("dim", path, "--cluster", f"127.0.0.1:{closed.getsockname()[1]}")
    assert (outcome.code, outcome.out) == (2, "") and "cannot reach" in outcome.err
    assert "neither local nor an address" in cli("dim", path, "--cluster", "locl").err
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "margincast[cluster]" in cli("dim", path, "--cluster", "local").err


def test_a_local_cluster_whose_workers_all_die_says_so(monkeypatch):
    monkeypatch.setattr("margincast.runtime.cluster.client._RESTART_SECONDS", 1)
    earlier = set(psutil.Process().children(recursive=True))
    with connect("local") as workers:
        for process in set(psutil.Process().children(recursive=True)) - earlier:
            process.kill()
        with pytest.raises(InputError, match="every local worker has died"):
            list(workers(abs, range(4)))


def test_the_local_cluster_is_on_loopback_survives_a_death_and_leaves_nothing(tmp_path):
    me = psutil.Process()
    earlier = set(me.children(recursive=True))
    with connect("local") as workers:
        numbers = list(workers(partial(processes.die_once, tmp_path / "died"), range(8)))
        started = set(me.children(recursive=True)) - earlier
        listening = [
            link.laddr.ip
            for process in (me, *started)
            for link in process.net_connections()
            if link.status == psutil.CONN_LISTEN
        ]
    assert numbers == list(range(8)) and (tmp_path / "died").exists()
    assert len(listening) > 2 and set(listening) == {"127.0.0.1"}
    wait_until(lambda: not any(map(processes.is_alive, started)), 10)


@pytest.mark.slow
def test_the_manuals_commands_start_a_cluster_that_works(tmp_path, cli, monkeypatch):
    """As written, but on loopback and with one worker."""
    page = (processes.ROOT / "docs" / "cluster.md").read_text(encoding="utf-8")
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    text = re.search(r"```text\n(.*?)```", page, re.DOTALL)[1].replace("10.0.0.1", "127.0.0.1")
    text = text.replace("8786", port).replace("--nworkers 16", "--nworkers 1")
    scheduler, worker, client = map(str.split, re.findall(r"(?m)^(?:dask|margincast) (.*)", text))
    monkeypatch.chdir(tmp_path)
    path, started = write_run(tmp_path, sets_job()), []
    try:
        for words in (scheduler, worker):
            command = [sys.executable, "-m", "dask", *words, *processes.LOOPBACK]
            started.append(subprocess.Popen(command, stderr=subprocess.DEVNULL))
        wait_until(lambda: processes.is_listening(int(port)))
        assert cli(*client).code == 0
    finally:
        for process in started:
            for child in psutil.Process(process.pid).children(recursive=True):
                child.kill()
            process.kill()
            process.wait()
    assert_same(margincast.DimResult.load("results").to_dict(), cli("dim", path, "--json").json)


@pytest.mark.slow
def test_states_on_a_local_cluster_give_the_same_figures(cli, tmp_path):
    (tmp_path / "states.csv").write_text("sigma\n0.008\n0.01\n0.012\n")
    command = "dim", write_run(tmp_path, run(swap())), "--states", tmp_path / "states.csv", "--json"
    assert_same(cli(*command, "--cluster", "local").json, cli(*command).json)


@pytest.mark.slow
def test_training_on_a_cluster_gives_the_same_network(cluster):
    cluster.have_workers(2)
    document = run(swap(), domain={"a": [0.01, 0.1], "sigma": [0.005, 0.015]})
    here, there = (
        margincast.train(document, label_count=64, epochs=20, cluster=address)
        for address in (None, cluster.address)
    )
    scale = here.validation.dim.max()
    assert there.validation.dim_errors == pytest.approx(
        here.validation.dim_errors, abs=FITTED_ROUNDING * scale
    )


@pytest.mark.slow
@pytest.mark.usefixtures("small_reproduction")
def test_the_papers_experiments_on_a_cluster_give_the_same_figures(cluster, tmp_path):
    cluster.have_workers(2)
    here, there = (margincast.reproduce(tmp_path, cluster=one) for one in (None, cluster.address))
    assert_same(there, here, rounding=FITTED_ROUNDING)


def test_an_explanation_and_a_plan_on_a_cluster_give_the_same_figures(cluster):
    cluster.have_workers(2)
    for call, runs in (
        (margincast.explain, [sets_job(3), sets_job(2, funding={"spread": 0.007})]),
        (margincast.optimise, [sets_job(3)]),
    ):
        assert_same(call(*runs, cluster=cluster.address).to_dict(), call(*runs).to_dict())
