"""No way of ending a run loses it: signals, kills, a full disk, too little memory."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
import torch

import pm_agents
from edits import wrong_edits
from pm_agents.learning import api, folders, memory
from short_runs import quick, weights


@pytest.fixture(autouse=True)
def no_drawing(monkeypatch):
    for name in ("policy_png", "curve_png"):
        monkeypatch.setattr(f"pm_agents.learning.outcome.{name}", lambda *_: b"picture")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*")}


def test_sigterm_saves_the_agent_and_calls_the_programs_own_handler(tmp_path):
    def terminate(steps, total, gap):
        if steps >= 256:
            signal.raise_signal(signal.SIGTERM)

    saved_steps = []
    earlier = signal.signal(
        signal.SIGTERM, lambda *_: saved_steps.append(pm_agents.load(tmp_path).manifest.steps)
    )
    try:
        with pytest.raises(SystemExit) as stop:
            quick(out=tmp_path, progress=terminate)
    finally:
        signal.signal(signal.SIGTERM, earlier)
    assert stop.value.code == 143 and saved_steps == [272]


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a process at once, with no signal to handle")
def test_the_command_can_be_resumed_after_sigterm_right_at_its_start(tmp_path):
    command = [sys.executable, "-m", "pm_agents.cli", "train", "--steps", "1000000000", "--out", tmp_path]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while process.poll() is None and not (tmp_path / "plan.json").exists():
            time.sleep(0.01)
        process.terminate()
        assert "--resume" in process.stderr.read()
    assert process.returncode == 143
    assert pm_agents.resume(tmp_path, steps=1).result["exact"]


def test_a_kill_between_any_two_changes_of_the_folder_can_be_resumed(tmp_path, monkeypatch):
    """The folder is copied after each change, as a kill would leave it, while an older run is overwritten."""
    run, copies = tmp_path / "run", {}
    quick(out=run, seed=1, steps=128)
    finished = [contents(run)]

    def copying(change):
        def changed(*args, **kwargs):
            change(*args, **kwargs)
            state = str(sorted(contents(run).items()))
            if state not in copies:
                copies[state] = shutil.copytree(run, tmp_path / str(len(copies)))

        return changed

    with monkeypatch.context() as patch:
        patch.setattr("pm_agents.learning.callbacks.SAVE_SECONDS", 0)
        for name in ("replace", "unlink"):
            patch.setattr(os, name, copying(getattr(os, name)))
        quick(out=run, seed=2, steps=256, overwrite=True)
    finished.append(contents(run))

    unfinished = [copy for copy in copies.values() if contents(copy) not in finished]
    assert len(unfinished) > 12
    saved_steps = set()
    for copy in unfinished:
        agent = pm_agents.load(copy)
        saved_steps.add((agent.manifest.seed, agent.manifest.steps))
        assert agent.result is None or agent.result["seconds"] == agent.manifest.seconds
        result = pm_agents.resume(copy, curve_points=1).result
        assert (result["seed"], result["steps"]) == (2, 256)
        assert len(contents(copy)) == len(finished[1])
    assert saved_steps == {(1, 128), (2, 0), (2, 128), (2, 256)}


def test_a_run_that_is_stopped_before_its_first_save_starts_again(tmp_path, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(api, "_run", interrupt)
        quick(out=tmp_path, seed=5)
    with pytest.raises(FileNotFoundError, match="can be resumed"):
        pm_agents.load(tmp_path)
    assert torch.equal(weights(pm_agents.resume(tmp_path)), weights(quick(seed=5)))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(api, "_run", interrupt)
        pm_agents.resume(tmp_path, steps=640)
    assert pm_agents.resume(tmp_path).result["steps"] == 640


def test_saving_on_the_way_does_not_change_the_agent(tmp_path, monkeypatch):
    unsaved = quick(algo="dqn")
    monkeypatch.setattr("pm_agents.learning.callbacks.SAVE_SECONDS", 0)
    assert torch.equal(weights(quick(algo="dqn", out=tmp_path)), weights(unsaved))


def test_resume_takes_the_lock_before_it_reads(tmp_path):
    (tmp_path / "agent.json").write_text("not yet JSON")
    with folders.locked(tmp_path), pytest.raises(FileExistsError, match="in use"):
        pm_agents.resume(tmp_path)


@pytest.mark.parametrize("name", ["plan.json", "weights", "agent.json"])
def test_a_full_disk_harms_no_earlier_file(name, tmp_path, monkeypatch):
    quick(out=tmp_path, steps=128)
    before, replace = contents(tmp_path), os.replace

    def fail(source, target):
        if Path(target).name.startswith(name):
            raise OSError(errno.ENOSPC, "No space left on device", str(target))
        replace(source, target)

    monkeypatch.setattr(os, "replace", fail)
    with pytest.raises(OSError, match=name):
        quick(out=tmp_path, steps=128, seed=1, overwrite=True)
    assert before.items() <= contents(tmp_path).items() and pm_agents.load(tmp_path).result["seed"] == 0


@pytest.mark.parametrize(
    ("algo", "settings"),
    [
        ("dqn", {"batch_size": 10**12}),
        ("dqn", {"buffer_size": 10**7, "steps": 10**7}),
        ("ppo", {"num_envs": 65536, "n_steps": 65536}),
        ("ppo", {"net_arch": [4096] * 8}),
        ("recurrent_ppo", {"lstm_hidden_size": 4096}),
    ],
)
def test_settings_too_large_for_memory_are_named_and_harm_no_earlier_run(
    algo, settings, tmp_path, monkeypatch
):
    monkeypatch.setattr(memory, "machine_memory", lambda: 2e8)
    (tmp_path / "agent.json").write_text("an earlier run")
    with pytest.raises(ValueError, match=rf"{next(iter(settings))}=.* GB"):
        quick(algo=algo, settings=settings, out=tmp_path, overwrite=True)
    assert contents(tmp_path) == {"agent.json": b"an earlier run"}


def test_a_failed_allocation_names_the_setting(monkeypatch):
    monkeypatch.setattr(memory, "machine_memory", lambda: float("inf"))
    with pytest.raises(ValueError, match=r"batch_size=.* memory ran out"):
        quick(algo="dqn", settings={"batch_size": 10**15})


@pytest.mark.parametrize("name", ["agent.json", "result.json"])
def test_every_missing_or_mistyped_field_is_named(name, tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "stored/agent-format-1", tmp_path, dirs_exist_ok=True)
    path = tmp_path / name
    for field, edited in wrong_edits(json.loads(path.read_bytes()), within=("curve", "scaling")):
        path.write_text(json.dumps(edited))
        with pytest.raises(ValueError, match=rf"^\S*{name}.*{field}[^\n]*$"):
            pm_agents.load(tmp_path)


def test_a_run_whose_curve_has_an_undefined_gap_resumes(tmp_path, monkeypatch):
    monkeypatch.undo()
    quick(steps=128).save(tmp_path)
    record = json.loads((tmp_path / "agent.json").read_bytes())
    record["curve"] = [{"steps": 1, "seconds": 0, "value": -1, "gap": None}]
    (tmp_path / "agent.json").write_text(json.dumps(record))
    assert pm_agents.resume(tmp_path).result["curve"][0]["gap"] is None
