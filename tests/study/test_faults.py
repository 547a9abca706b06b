"""Real processes are disturbed, and the same command must end with the same numbers."""

import json
import os
import platform
import signal
import subprocess
import sys
import time
from concurrent.futures import BrokenExecutor, ThreadPoolExecutor
from contextlib import ExitStack, chdir, closing, suppress
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal
from typer.testing import CliRunner

import jaxmodal as jm
from jaxmodal._cli.app import app, main
from jaxmodal.study._draws import standard_noise
from jaxmodal.study._workers import ClusterWorkers, LocalWorkers
from tests.ctrl_c import handled_by, landings
from tests.study.small import SMALL

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and limits")

CHUNKS, LENGTH = 60, 250
STUDY = f"""
realizations = {CHUNKS * LENGTH}
chunk_size = {LENGTH}
modes = 3
sensors = [10, 30, 53]
noise = 0.02
methods = "spline"
figures = []
[structure]
floors = 53
"""
COMMAND = ("study", "study.toml", "--out", "out")
# A background job inherits an ignored SIGINT, and Python then leaves it ignored.
AS_IN_A_TERMINAL = (
    "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    "runpy.run_module('jaxmodal')"
)


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    (folder / "study.toml").write_text(STUDY)
    jm.study.run(folder / "study.toml", folder, workers=0)
    return folder


@pytest.fixture
def start(tmp_path):
    """Start Python in a process group of its own, which is killed after the test."""
    (tmp_path / "study.toml").write_text(STUDY)

    def kill_group(process):
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)

    with ExitStack() as stack:

        def start(*arguments, stderr=subprocess.PIPE, cwd=tmp_path):
            process = subprocess.Popen(
                [sys.executable, *arguments],
                cwd=cwd,
                stdout=subprocess.DEVNULL,
                stderr=stderr,
                text=True,
                start_new_session=True,
            )
            stack.enter_context(process)
            stack.callback(kill_group, process)
            return process

        yield start


@pytest.fixture
def midway(start, tmp_path):
    """Start the study, and return once it has stored some chunks but not all."""

    def midway(*options):
        process = start("-c", AS_IN_A_TERMINAL, *COMMAND, *options)
        wait_until(lambda: len(stored(tmp_path)) >= 5 or process.poll() is not None)
        assert 5 <= len(stored(tmp_path)) < CHUNKS
        return process

    return midway


def stored(folder):
    return sorted(folder.glob("out/chunks/*.npz"))


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def workers_of(pid):
    children = psutil.Process(pid).children()
    return [child for child in children if "LokyProcess" in " ".join(child.cmdline())]


def is_gone(worker):
    try:
        return worker.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def resume(folder):
    with chdir(folder):
        ran = CliRunner().invoke(app, [*COMMAND, "--workers", "0"], catch_exceptions=False)
    assert ran.exit_code == 0


def assert_same(folder, undisturbed):
    assert_array_equal(jm.study.load(folder / "out").mac, jm.study.load(undisturbed).mac)
    assert (folder / "out/summary.csv").read_text() == (undisturbed / "summary.csv").read_text()
    assert not list(folder.glob("out/**/*.partial"))


def test_ctrl_c(midway, tmp_path, undisturbed):
    process = midway("--workers", "1")
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate(timeout=60)
    assert process.returncode == 130
    assert "the same command resumes" in errors
    assert "Traceback" not in errors
    assert (tmp_path / "out/study.log").read_text("utf-8").endswith("Interrupted.\n")
    kept = {path: path.stat().st_mtime_ns for path in stored(tmp_path)}
    assert jm.study.load(tmp_path / "out").done.sum() == LENGTH * len(kept) < LENGTH * CHUNKS
    resume(tmp_path)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert_same(tmp_path, undisturbed)


def test_ctrl_c_never_lands_in_a_pool_or_a_half_stored_chunk(tmp_path):
    study = SMALL | {"chunk_size": 3}
    with landings(first=LocalWorkers.size, last=LocalWorkers.close) as places:
        jm.study.run(study, tmp_path, workers=1)
    assert places == {"wait_for_any", "__exit__"}
    assert jm.study.load(tmp_path).done.all()


def test_ctrl_c_does_not_reach_a_worker_that_is_still_starting():
    with handled_by(signal.default_int_handler), closing(LocalWorkers(1)) as pool:
        others = set(workers_of(os.getpid()))
        future = pool.submit(abs, -2)
        wait_until(lambda: set(workers_of(os.getpid())) - others)
        [worker] = set(workers_of(os.getpid())) - others
        wait_until(lambda: future.done() or worker.send_signal(signal.SIGINT))
        assert future.result() == 2
    assert signal.SIGINT not in signal.pthread_sigmask(signal.SIG_BLOCK, ())


def test_a_second_run_then_kill_9_then_damaged_chunks(midway, tmp_path, undisturbed):
    process = midway("--workers", "2")
    process.send_signal(signal.SIGSTOP)
    with pytest.raises(jm.InputError, match="in use"):
        jm.study.run(tmp_path / "study.toml", tmp_path / "out")
    workers = workers_of(process.pid)
    process.kill()
    assert len(workers) == 2
    wait_until(lambda: all(map(is_gone, workers)))

    truncated, flipped, swapped, whole = stored(tmp_path)[:4]
    truncated.write_bytes(truncated.read_bytes()[:900])
    content = bytearray(flipped.read_bytes())
    content[2000] ^= 1
    flipped.write_bytes(content)
    swapped.write_bytes(whole.read_bytes())
    with pytest.warns(jm.ModalWarning, match="damaged") as caught:
        assert not jm.study.load(tmp_path / "out").done[0, 0]
    assert len(caught) == 3
    resume(tmp_path)
    assert_same(tmp_path, undisturbed)


def test_a_dead_worker_is_replaced(tmp_path, undisturbed):
    def kill_the_worker():
        wait_until(lambda: len(stored(tmp_path)) >= 5)
        [worker] = set(workers_of(os.getpid())) - others
        worker.kill()
        return len(stored(tmp_path))

    others = set(workers_of(os.getpid()))
    with ThreadPoolExecutor() as pool:
        stored_then = pool.submit(kill_the_worker)
        jm.study.run(undisturbed / "study.toml", tmp_path / "out", workers=1)
    assert stored_then.result() < CHUNKS
    assert_same(tmp_path, undisturbed)


def test_a_full_disk(tmp_path, undisturbed, monkeypatch, capsys):
    resource = pytest.importorskip("resource")
    (tmp_path / "study.toml").write_text(STUDY)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["jaxmodal", *COMMAND, "--workers", "0"])
    # A limit on file size makes a real write fail half way through a chunk.
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, limits[1]))
    try:
        with pytest.raises(SystemExit, match="2"):
            main()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert ".npz: File too large" in capsys.readouterr().err
    assert not list((tmp_path / "out/chunks").iterdir())
    resume(tmp_path)
    assert_same(tmp_path, undisturbed)


LOCAL = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
OWN = """
import numpy as np
import neighbour
def mine(structure, sensors, shapes, noise):
    if shapes[0, 0] > neighbour.LIMIT:
        raise OverflowError("too large")
    return np.ones((54, 3))
"""


def slow_to_send(sign):
    """A task whose answer makes the file `sign` once it is asked for, and takes a while more."""

    class Answer:
        def __reduce__(self):
            sign.touch()
            time.sleep(0.5)
            return int, ()

    return lambda: Answer()


def test_a_dask_cluster(start, tmp_path, undisturbed, monkeypatch, caplog):
    """One test, as its processes are slow to start."""
    distributed = pytest.importorskip("distributed")
    monkeypatch.setenv("PYTHONPATH", str(Path(jm.__file__).parents[1]))
    contact, elsewhere, outdated = (tmp_path / x for x in ("scheduler.json", "elsewhere", "old"))
    elsewhere.mkdir()
    (outdated / "jaxmodal").mkdir(parents=True)
    (outdated / "jaxmodal/__init__.py").write_text("__version__ = '0.1.0'")
    start(
        "-m", "dask", "scheduler", "--port", "0", "--scheduler-file", contact, *LOCAL, stderr=None
    )
    wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("}"))
    address = json.loads(contact.read_text())["address"]

    def start_worker(folder):
        options = ("--nthreads", "1", "--no-nanny", *LOCAL)
        return start("-m", "dask", "worker", address, *options, stderr=None, cwd=folder)

    def run(file, out):
        return jm.study.run(tmp_path / file, tmp_path / out, scheduler=address)

    def lose_a_worker():
        wait_until(lambda: len(stored(tmp_path)) >= 5)
        workers[0].kill()
        return len(stored(tmp_path))

    with (
        distributed.Client(address, set_as_default=False) as client,
        ThreadPoolExecutor() as pool,
    ):
        workers = [start_worker(elsewhere) for _ in range(2)]
        client.wait_for_workers(2, timeout=120)
        client.run(lambda: setattr(__import__("scipy"), "__version__", "1.15.0.other"))
        stored_then = pool.submit(lose_a_worker)
        with pytest.warns(jm.ModalWarning, match="a worker has scipy 1.15.0.other, not"):
            run("study.toml", "out")
        assert stored_then.result() < CHUNKS
        assert_same(tmp_path, undisturbed)
        [worker] = json.loads((tmp_path / "out/manifest.json").read_text())["workers"]
        assert (worker["scipy"], worker["device"]) == ("1.15.0.other", "cpu")
        assert worker["platform"].startswith(platform.system())

        # The user's files are not where the worker could import them.
        (tmp_path / "mine.py").write_text(OWN)
        (tmp_path / "neighbour.py").write_text("LIMIT = 0.12")
        (tmp_path / "own.toml").write_text(STUDY.replace('"spline"', '"mine.py:mine"'))
        readings = standard_noise(0, np.arange(CHUNKS * LENGTH), [10], 3)[:, 0, 0] * 0.02
        first = np.argmax(readings + jm.shear_building(53, 3)[1][10, 0] > 0.12)
        failure = f"method 'mine' failed in realisation {first} .*OverflowError.*mine.py, line 6"
        with pytest.warns(jm.ModalWarning), pytest.raises(jm.InputError, match=failure):
            run("own.toml", "own")
        assert jm.study.load(tmp_path / "own").done[0, : first // LENGTH * LENGTH].sum() >= LENGTH

        # Nor are those of a population and a score.
        stored_study = Path(__file__).parents[1] / "data/study-format-3/study.toml"
        with pytest.warns(jm.ModalWarning):
            rows = run(stored_study, "population")
        assert rows == jm.study.run(stored_study, tmp_path / "here", workers=0)

        # As after Ctrl-C: the pool closes while an answer is on its way.
        with closing(ClusterWorkers(address)) as cluster:
            cluster.submit(slow_to_send(tmp_path / "asked"))
            wait_until((tmp_path / "asked").exists)
            caplog.clear()
        assert "Traceback" not in caplog.text

        start_worker(outdated)
        client.wait_for_workers(2, timeout=120)
        with pytest.raises(jm.InputError, match=r"worker at tcp.* has jaxmodal with the source"):
            run("study.toml", "refused")


def dying_halfway(sign, seconds):
    """A task whose worker sends half its answer, makes the file `sign`, and dies a while later."""

    def send_half(connection, message):
        os.write(connection.fileno(), message[: len(message) // 2])
        time.sleep(seconds)  # until loky is reading
        sign.touch()
        time.sleep(seconds)
        os._exit(9)

    return lambda: setattr(Connection, "_send", send_half)


def test_a_worker_that_dies_halfway_through_its_answer_is_noticed(tmp_path):
    with closing(LocalWorkers(1)) as pool:
        future = pool.submit(dying_halfway(tmp_path / "sent", 0))
        wait_until(lambda: pool.size() and future.done())
        assert isinstance(future.exception(), BrokenExecutor)
        assert pool.submit(abs, -2).result(timeout=60) == 2


def test_a_pool_closes_although_a_worker_dies_meanwhile(tmp_path):
    with closing(LocalWorkers(1)) as pool:
        future = pool.submit(dying_halfway(tmp_path / "sent", 0.3))
        wait_until((tmp_path / "sent").exists)
    assert isinstance(future.exception(timeout=0), BrokenExecutor)
