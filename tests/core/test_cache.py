"""The cache of machine code is used when it is right, and passed over when it is stale, damaged or full."""

import errno
import importlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import pm_envs
from pm_envs.core import sources

PLANT = {
    "__init__": "",
    "constants": "RATE = 2",
    "settings": "try:\n    from .constants import RATE\nexcept ImportError:\n    pass",
    "records": "from collections import namedtuple\nCosts = namedtuple('Costs', 'pm cm')",
    "unrelated": "NAME = 'press'",
    "callee": """
from pm_envs.core.compiled import inlined
from plant import settings

@inlined
def wear(age):
    return settings.RATE * age
""",
    "caller": """
from pm_envs.core.compiled import compiled
from plant.callee import wear

@compiled
def cost(costs):
    return costs.pm + wear(10)
""",
}


class Plant:
    """A user's package, which `run` imports afresh as a new process would."""

    def __init__(self, folder, monkeypatch):
        self.folder, self.monkeypatch = folder, monkeypatch
        folder.mkdir(parents=True)
        for name, text in PLANT.items():
            (folder / f"{name}.py").write_text(text)
        monkeypatch.syspath_prepend(folder.parent)
        monkeypatch.setattr(sys, "dont_write_bytecode", True)
        monkeypatch.setattr("numba.config.CACHE_DIR", "")

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        path.write_text(path.read_text().replace(old, new))

    def forget(self):
        for name in [name for name in sys.modules if name.partition(".")[0] == "plant"]:
            del sys.modules[name]
        sources._digest.cache_clear()
        sources._imports.cache_clear()

    def run(self, after_import=lambda: None):
        """The result, and whether its code came from the cache."""
        self.forget()
        self.monkeypatch.setattr(sources, "_LOADED_AT", time.time())
        importlib.import_module("plant.unrelated")
        costs = importlib.import_module("plant.records").Costs(pm=100, cm=500)
        cost = importlib.import_module("plant.caller").cost
        after_import()
        return cost(costs), bool(cost.stats.cache_hits)

    def files(self):
        return sorted(self.folder.glob("__pycache__/*"))


@pytest.fixture
def plant(tmp_path, monkeypatch, request):
    plant = Plant(tmp_path / getattr(request, "param", "checkout") / "plant", monkeypatch)
    yield plant
    plant.forget()


@pytest.mark.parametrize("plant", ["checkout", "site-packages"], indirect=True)
def test_only_a_change_to_a_source_that_is_used_compiles_anew(plant):
    assert plant.run() == (120, False)
    plant.edit("unrelated", "press", "lathe")
    plant.edit("callee", "", "")  # A new date, with the same content.
    assert plant.run() == (120, True)
    plant.edit("constants", "2", "3")
    assert plant.run() == (130, False)
    plant.edit("callee", "* age", "* age + 1")
    assert plant.run() == (131, False)
    plant.edit("caller", "@compiled", "\n\n@compiled")
    assert plant.run() == (131, False)
    assert len(plant.files()) == 1


def test_the_order_of_a_named_tuples_fields_counts(plant):
    plant.run()
    plant.edit("records", "pm cm", "cm pm")
    assert plant.run() == (120, False)


def test_code_loaded_before_an_upgrade_is_not_saved_as_the_new_code(plant):
    def upgrade():
        time.sleep(0.05)  # The clock of a file system is coarse.
        plant.edit("constants", "2", "3")

    assert plant.run(after_import=upgrade) == (120, False)
    assert plant.run() == (130, False)


def flip_a_bit(content):
    return content[:2000] + bytes([content[2000] ^ 1]) + content[2001:]


@pytest.mark.parametrize("damage", [lambda content: b"", lambda content: content[:-100], flip_a_bit])
def test_a_damaged_file_is_replaced(plant, damage):
    plant.run()
    (path,) = plant.files()
    path.write_bytes(damage(path.read_bytes()))
    assert plant.run() == (120, False)
    assert plant.run() == (120, True)


def test_a_full_disk_stops_nothing_and_leaves_no_stale_code(plant, monkeypatch):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    plant.run()
    plant.edit("constants", "2", "3")
    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", write_half)
        assert plant.run() == (130, False)
    assert not plant.files()
    assert plant.run() == (130, False)


def test_a_folder_that_becomes_unwritable_stops_nothing(plant):
    def block():  # A file stands in the way, as root ignores permissions.
        shutil.rmtree(plant.folder / "__pycache__")
        (plant.folder / "__pycache__").touch()

    assert plant.run(after_import=block) == (120, False)


def test_an_environment_runs_the_new_code_after_an_upgrade(tmp_path):
    package = tmp_path / "pm_envs"
    shutil.copytree(Path(pm_envs.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    code = "import gymnasium as gym; env = gym.make('pm_envs:pm_envs/Buffer-v0'); env.reset(seed=0); "
    code += "print(sum(env.step(0)[1] for _ in range(1000)))"

    def episode_reward(cache):
        variables = os.environ | {"PYTHONPATH": ".", "NUMBA_CACHE_DIR": cache, "PYTHONDONTWRITEBYTECODE": "1"}
        return float(subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, env=variables))

    before = episode_reward("cache")
    callee = package / "core" / "compiled.py"
    callee.write_text(callee.read_text().replace("* 2.0**-53", "* 2.0**-54"))  # `uniform` stays below 0.5.
    assert before != episode_reward("cache") == episode_reward("empty-cache")
