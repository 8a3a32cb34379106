"""A trained agent, and its folder: `agent.json` and the NumPy arrays that it names. Nothing is pickled."""

import hashlib
import io
import os
from pathlib import Path
from typing import Annotated, Any

import gymnasium as gym
import numpy as np
import torch
from pydantic import Field
from stable_baselines3.common.base_class import BaseAlgorithm

from pm_agents.learning.adapter import SB3VecEnv, Scaling
from pm_agents.learning.models import build_model, greedy_network
from pm_agents.learning.records import read_record, write_record
from pm_agents.learning.settings import ALGORITHMS, Settings, algorithm_name
from pm_envs.core.parameters import NonNegative, Parameters, Whole
from pm_envs.files.writing import write_atomically
from pm_envs.registry import full_id, make_parameters


class Manifest(Parameters):
    """All of an agent but its weights."""

    env: str
    parameters: dict[str, Any]
    algo: str
    seed: Annotated[Whole, Field(lt=2**32)]
    settings: dict[str, Any]
    scaling: Scaling = Scaling()
    steps: Whole = 0
    seconds: NonNegative = 0
    cpu_seconds: NonNegative = 0
    curve: list[dict[str, Any]] = []  # noqa: RUF012 - pydantic copies defaults.
    weights: Annotated[str, Field(pattern="^[0-9a-f]{16}$")] = "0" * 16
    """The start of the SHA-256 of the weights' file, which is also in its name."""

    def checked_settings(self) -> Settings:
        return ALGORITHMS[algorithm_name(self.algo)].checked(self.settings)


class Agent:
    """A policy: call it, or its SB3-style `predict`, with the environment's raw observations."""

    def __init__(self, manifest: Manifest, model: BaseAlgorithm) -> None:
        self.manifest = manifest
        self.model = model
        self.result: dict[str, Any] | None = None
        """What `result.json` holds, once training has finished."""
        self._network = greedy_network(model)

    def make_env(self) -> gym.Env:
        """The environment that it was trained on."""
        return gym.make(self.manifest.env, **self.manifest.parameters)

    def __call__(self, observations: Any, action_masks: Any = None) -> np.ndarray:
        if self._network is None:
            raise ValueError("a recurrent agent needs predict(observations, state, episode_start)")
        return self.predict(observations, action_masks=action_masks)[0]

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
        action_masks: Any = None,
    ) -> tuple[np.ndarray, Any]:
        """Only an agent that was trained with masks uses them: the others have learnt the fallbacks."""
        seen, space = np.array(observation, np.float32), self.model.action_space
        if seen.ndim > 2 or seen.shape[-1:] != self.model.observation_space.shape:
            shape = self.model.observation_space.shape
            raise ValueError(
                f"the agent, of {self.manifest.env}, takes observations {shape}, got {seen.shape}"
            )
        masks = {"action_masks": action_masks} if self.manifest.algo == "maskable_ppo" else {}
        if self._network is None or not deterministic:
            return self.model.predict(seen, state, episode_start, deterministic, **masks)
        with torch.inference_mode():
            scores = self._network(torch.from_numpy(np.atleast_2d(seen))).numpy()
        scores = scores[0] if seen.ndim == 1 else scores
        if isinstance(space, gym.spaces.Box):
            return scores.clip(space.low, space.high), None
        if masks and action_masks is not None:
            scores = np.where(action_masks, scores, -np.inf)
        return scores.argmax(axis=-1), None

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the agent. `agent.json` goes last, so a folder always holds one whole agent."""
        folder = Path(folder)
        if (folder / "agent.json").exists() and not overwrite:
            raise FileExistsError(f"{folder} holds an agent; choose another folder, or ask to overwrite it")
        arrays = {f"policy/{name}": tensor.numpy() for name, tensor in self.model.policy.state_dict().items()}
        for index, state in self.model.policy.optimizer.state_dict()["state"].items():
            arrays |= {f"optimizer/{index}/{name}": tensor.numpy() for name, tensor in state.items()}
        np.savez(buffer := io.BytesIO(), **arrays)
        digest = hashlib.sha256(buffer.getvalue()).hexdigest()[:16]
        write_atomically(folder / f"weights-{digest}.npz", buffer.getvalue(), overwrite=True)
        self.manifest = self.manifest.replace(weights=digest)
        write_record(folder / "agent.json", self.manifest.model_dump(mode="json"), overwrite=True)
        for old in folder.glob(f"weights-{'[0-9a-f]' * 16}.npz"):
            if digest not in old.name:
                old.unlink()


def read_manifest(folder: Path) -> Manifest:
    path = folder / "agent.json"
    if not path.is_file():
        raise FileNotFoundError(f"{folder} holds no agent: agent.json is missing")
    record = read_record(path)
    try:
        manifest = Manifest.checked(record)
        manifest.checked_settings()
        # Through our own checks first: gym.make would import any module that an id or a parameter names.
        env = full_id(manifest.env)
        return manifest.replace(env=env, parameters=make_parameters(env, manifest.parameters))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_weights(folder: Path, manifest: Manifest, model: BaseAlgorithm) -> None:
    path = folder / f"weights-{manifest.weights}.npz"
    content = path.read_bytes()
    if not hashlib.sha256(content).hexdigest().startswith(manifest.weights):
        raise ValueError(f"{path} is damaged: its checksum is not the one in agent.json")
    optimizer = model.policy.optimizer.state_dict()
    states: dict[str, Any] = {"policy": {}, "policy.optimizer": optimizer}
    try:
        for key, array in np.load(io.BytesIO(content), allow_pickle=False).items():
            kind, *index, name = key.split("/")
            part = states[kind] if kind == "policy" else optimizer["state"].setdefault(int(index[0]), {})
            part[name] = torch.from_numpy(array)
        model.set_parameters(states)
    except Exception as error:
        raise ValueError(f"{path} does not hold the network that agent.json describes") from error


def load(folder: str | os.PathLike[str]) -> Agent:
    """The agent that `train` saved in the folder."""
    folder = Path(folder)
    manifest = read_manifest(folder)
    settings = manifest.checked_settings()
    env = SB3VecEnv(manifest.env, settings.num_envs, **manifest.parameters)
    with torch.random.fork_rng():  # Building a network draws its first weights.
        model = build_model(manifest.algo, settings, env, seed=None)
    read_weights(folder, manifest, model)
    agent = Agent(manifest, model)
    if (folder / "result.json").is_file():
        agent.result = read_record(folder / "result.json")
    return agent
