"""Ctrl-C stops a solver long before it would end by itself, and leaves no process behind."""

import _thread
import json
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

import gymnasium as gym
import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.sparse.linalg import splu

import pm_baselines
from pm_agents.cli import main
from pm_baselines.core import interruptible, worker
from pm_baselines.core.worker import Request, Worker

HOUR = 3600


def hard_month():
    """HiGHS needs many minutes to prove a schedule of this instance optimal."""
    rng = np.random.default_rng(0)
    tools = [{"name": f"T{k}", "throughput": 100, "profit": 40 + k, "holding_cost": 0.3} for k in range(12)]
    tools = [tool | {"arrivals": rng.integers(30, 100, 20).tolist()} for tool in tools]
    draws = rng.integers([1, 1, 1, 1], [6, 15, 4, 4], (72, 4)).tolist()
    tasks = [
        {"name": f"PM{k}", "tool": f"T{k % 12}", "chamber": chamber, "earliest": first, "latest": first + 5}
        | {"duration": duration, "needs": {"crew": crew}}
        for k, (chamber, first, duration, crew) in enumerate(draws)
    ]
    return {"periods": 20, "resources": {"crew": 16}, "tools": tools, "tasks": tasks}


def random_chain(n):
    """I - 0.9 P for a chain with no structure, whose factors are nearly dense."""
    successors = np.random.default_rng(0).integers(n, size=3 * n)
    moves = sparse.csr_array((np.full(3 * n, 0.3), (np.arange(3 * n) // 3, successors)), (n, n))
    return (sparse.eye_array(n) - moves).tocsc()


@pytest.fixture
def ctrl_c(monkeypatch):
    """Press Ctrl-C once a worker is busy with SciPy; afterwards, require that it was killed."""
    exchange, busy = Worker._exchange, []

    def interrupted(self, request):
        if request.function is not object:
            busy.append(self._process)
            threading.Timer(0.2, _thread.interrupt_main).start()
        return exchange(self, request)

    monkeypatch.setattr(Worker, "_exchange", interrupted)
    monkeypatch.setattr(interruptible, "TRIAL_SECONDS", 0.01)
    monkeypatch.setattr("pm_baselines.systems.scheduling.mip.MANY_VARIABLES", 10**9)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # A background shell ignores it.
    began = time.monotonic()
    yield
    signal.signal(signal.SIGINT, before)
    assert [process.poll() is not None for process in busy] == [True]
    assert time.monotonic() - began < HOUR / 10


def test_ctrl_c_stops_the_mip(ctrl_c):
    env = gym.make("pm_envs:pm_envs/TaskScheduling-v0", instance=hard_month())
    with pytest.raises(KeyboardInterrupt):
        pm_baselines.solve(env, time_limit=HOUR)


def test_ctrl_c_ends_the_command_with_status_130(ctrl_c, tmp_path):
    config = tmp_path / "month.json"
    config.write_text(json.dumps({"instance": hard_month()}))
    with pytest.raises(SystemExit) as ended:
        main(["solve", "--env", "TaskScheduling", "--config", str(config), "--time-limit", str(HOUR)])
    assert ended.value.code == 130


def test_ctrl_c_stops_a_linear_program(ctrl_c):
    ages = [*np.linspace(0.001, 0.05, 60), 1]
    env = gym.make("pm_envs:pm_envs/DiscreteQueue-v0", failure_probs=ages, max_queue=400)
    with pytest.raises(KeyboardInterrupt):
        pm_baselines.solve(env, method="lp")


def test_ctrl_c_stops_a_factorisation(ctrl_c):
    with pytest.raises(KeyboardInterrupt):
        interruptible.splu(random_chain(50_000))


def test_a_worker_gives_scipys_own_results_and_errors(monkeypatch):
    monkeypatch.setattr(interruptible, "SMALL_LP", 0)
    monkeypatch.setattr(interruptible, "SMALL_LU_ROWS", 0)
    monkeypatch.setattr(interruptible, "LARGE_LU_ENTRIES", 0)
    matrix, ones = random_chain(50), np.ones(50)
    rhs = np.arange(50.0)
    factors = interruptible.splu(matrix)
    program = {"A_ub": -matrix, "b_ub": -rhs}
    assert np.array_equal(interruptible.linprog(ones, **program).x, optimize.linprog(ones, **program).x)
    assert np.array_equal(factors.solve(rhs), splu(matrix).solve(rhs))
    assert np.array_equal(factors.solve(rhs, "T"), splu(matrix).solve(rhs, "T"))
    with pytest.raises(RuntimeError, match="singular"):
        interruptible.splu(sparse.csc_array(np.ones((2, 2))))


def test_a_worker_that_dies_gives_one_line_and_is_replaced():
    doomed = Worker.borrow()
    with pytest.raises(ChildProcessError, match="ended early"):
        doomed.call(Request(os._exit, (1,), {}))
    doomed.give_back()
    fresh = Worker.borrow()
    assert fresh.call(Request(abs, (-2,), {})) == 2
    fresh.give_back()


def test_a_busy_worker_ends_when_its_caller_is_gone():
    request = pickle.dumps(tuple(Request(time.sleep, (HOUR,), {})))
    subprocess.run([sys.executable, "-P", worker.__file__], input=request, timeout=HOUR / 10, check=True)
