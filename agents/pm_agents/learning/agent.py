"""A trained agent, and its saved form: `agent.json` and the NumPy arrays that it names. No pickle."""

import hashlib
import io
import os
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
import torch
from numpy.typing import ArrayLike
from stable_baselines3.common.base_class import BaseAlgorithm

from pm_agents.learning.adapter import ScaledVecEnv
from pm_agents.learning.folders import MANIFEST, PLAN, RESULT, TABLE
from pm_agents.learning.manifest import CHECKSUM_DIGITS, Manifest, read_manifest, write_manifest
from pm_agents.learning.memory import explaining_memory_errors
from pm_agents.learning.models import build_model, greedy_network
from pm_agents.learning.records import read_record
from pm_agents.learning.schemas import ResultSchema
from pm_agents.learning.table_agent import TableAgent
from pm_agents.learning.torch_state import restoring_generators, torch_defaults
from pm_agents.learning.wrapping import Wrap, require_saveable
from pm_baselines.core.policy import RawPolicy
from pm_envs.core.env import Env
from pm_envs.core.system import System
from pm_envs.files.writing import write_atomically

RecurrentState = tuple[np.ndarray, ...] | None


class Agent(RawPolicy, trusted=True):
    """A trained policy. `train`, `resume` and `load` return one.

    Call it, or its SB3-style `predict`, with the observations of `make_env()`. Those are the system's raw
    observations, unless the agent was trained through wrappers.

    Args:
        manifest: What the agent was trained on, and how.
        model: The SB3 model that holds its network.
        wrap: What puts the wrappers of its training around an environment, or None if it had none.

    Example:
        .. code-block:: python

            agent = pm_agents.load("runs/a")
            env = agent.make_env()
            observation, info = env.reset(seed=0)
            env.step(agent(observation))
    """

    def __init__(self, manifest: Manifest, model: BaseAlgorithm, wrap: Wrap | None = None) -> None:
        self.manifest = manifest
        """What `agent.json` holds: the environment, its parameters, the settings and the progress."""
        self.model = model
        """The SB3 model."""
        self.wrap = wrap
        """What puts the wrappers of the training around an environment, or None if it had none."""
        self.result: dict[str, Any] | None = None
        """What `result.json` holds, once training has finished."""
        self._network = greedy_network(model)

    def make_env(self) -> gym.Env:
        """Make the environment that the agent was trained on, with its wrappers."""
        return self.manifest.make_env(self.wrap)

    def own_env(self, system: System) -> gym.Env | System:
        """Return a system in the wrappers of the training, through which the agent is always scored."""
        if self.wrap is None:
            return system
        time_limit = (
            self.manifest.checked_settings().episode_steps or gym.spec(self.manifest.env).max_episode_steps
        )
        env = Env(system)
        return self.wrap(gym.wrappers.TimeLimit(env, time_limit) if time_limit else env)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle holds what `save` writes, and any wrappers, but no replay buffer."""
        wrap = cloudpickle.dumps(self.wrap)  # Plain pickle refuses a function that has no name.
        return _unpickled, (self.manifest, _packed_weights(self.model), wrap), {"result": self.result}

    def __call__(self, observations: ArrayLike, action_masks: ArrayLike | None = None) -> np.ndarray:
        """Choose the greedy actions.

        Args:
            observations: One observation, or a batch with one in each row.
            action_masks: Which actions are open; see `predict`.

        Returns:
            One action, or one for each row.

        Raises:
            ValueError: If the observations have the wrong shape, or the agent is recurrent.
        """
        if self._network is None:
            raise ValueError("a recurrent agent needs predict(observations, state, episode_start)")
        actions, _ = self.predict(observations, action_masks=action_masks)
        return actions

    def predict(
        self,
        observation: ArrayLike,
        state: RecurrentState = None,
        episode_start: np.ndarray | None = None,
        deterministic: bool = True,
        action_masks: ArrayLike | None = None,
    ) -> tuple[np.ndarray, RecurrentState]:
        """Choose actions, as an SB3 model does.

        Args:
            observation: One observation, or a batch with one in each row.
            state: For a recurrent agent, the state that the last call returned.
            episode_start: For a recurrent agent, which rows begin a new episode.
            deterministic: Take the greedy action. If False, sample one.
            action_masks: Which actions are open. Only `maskable_ppo` uses them. The other algorithms
                have learnt what the environment does in place of a closed action.

        Returns:
            The actions, and the next state, which is None unless the agent is recurrent.

        Raises:
            ValueError: If the observations have the wrong shape.
        """
        observations = np.array(observation, np.float32)
        shape = self.model.observation_space.shape
        if observations.ndim > 2 or observations.shape[-1:] != shape:
            raise ValueError(
                f"the agent, of {self.manifest.env}, takes observations {shape}, got {observations.shape}"
            )
        uses_masks = self.manifest.algo == "maskable_ppo"
        if self._network is None or not deterministic:
            masks = {"action_masks": action_masks} if uses_masks else {}
            return self.model.predict(observations, state, episode_start, deterministic, **masks)

        with torch.inference_mode():
            outputs = self._network(torch.from_numpy(np.atleast_2d(observations))).numpy()
        if observations.ndim == 1:
            outputs = outputs[0]
        space = self.model.action_space
        if isinstance(space, gym.spaces.Box):
            return outputs.clip(space.low, space.high), None
        if isinstance(space, gym.spaces.MultiBinary):
            return outputs, None
        if uses_masks and action_masks is not None:
            outputs = np.where(action_masks, outputs, -np.inf)
        return outputs.argmax(axis=-1), None

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the agent, so that `load` can read it. The folder holds one whole agent at every moment.

        Args:
            folder: Where `agent.json` and the weights go. It is created if need be.
            overwrite: Replace an agent that is already there.

        Raises:
            FileExistsError: If the folder holds an agent, and `overwrite` is not set.
            ValueError: If the agent was trained through a wrapper that cannot be saved.
            OSError: If a file cannot be written. An earlier agent is then left as it was.
        """
        folder = Path(folder)
        require_saveable(self.manifest.wrappers)
        if (folder / MANIFEST).exists() and not overwrite:
            raise FileExistsError(f"{folder} holds an agent; choose another folder, or ask to overwrite it")
        content = _packed_weights(self.model)
        self.manifest = self.manifest.replace(weights=_checksum(content))
        weights_path = _weights_path(folder, self.manifest)
        write_atomically(weights_path, content, overwrite=True)
        write_manifest(folder / MANIFEST, self.manifest)
        for path in folder.glob(f"weights-{'[0-9a-f]' * CHECKSUM_DIGITS}.npz"):
            if path != weights_path:
                path.unlink()


def load(folder: str | os.PathLike[str]) -> Agent | TableAgent:
    """Load a saved agent. Nothing is unpickled, so an agent from someone else cannot run code.

    Args:
        folder: The `out` of `train`, or the folder given to `Agent.save`.

    Returns:
        The agent. Its `result` is None if the folder has no `result.json`. The folder of
        `pm-envs train --dataset` gives a table, which also has `make_env()` and is called in the same way.

    Raises:
        FileNotFoundError: If the folder holds no agent.
        ValueError: If a file is damaged or wrongly edited. The message names the file and the field.

    Example:
        .. code-block:: python

            agent = pm_agents.load("runs/a")
            print(pm_baselines.evaluate(agent.make_env(), agent).gap)
    """
    folder = Path(folder)
    if not (folder / MANIFEST).is_file():
        if (folder / TABLE).is_file():
            return TableAgent.load(folder)
        advice = "; its run has not saved one yet, and can be resumed" if (folder / PLAN).is_file() else ""
        raise FileNotFoundError(f"{folder} holds no agent: {MANIFEST} is missing{advice}")
    manifest = read_manifest(folder / MANIFEST)
    try:
        content = read_weights(folder, manifest)
    except FileNotFoundError:  # A run that is still training may have just saved a newer agent.
        manifest = read_manifest(folder / MANIFEST)
        content = read_weights(folder, manifest)
    result = None
    if (folder / RESULT).is_file():
        result = read_record(folder / RESULT)
        ResultSchema.check(folder / RESULT, result)

    wrap = manifest.saved_wrap()
    try:
        model = _untrained_model(manifest, wrap)
    except ValueError as error:
        raise ValueError(f"{folder / MANIFEST}: {error}") from None
    set_weights(model, content, folder, manifest)

    agent = Agent(manifest, model, wrap)
    agent.result = result
    return agent


def _unpickled(manifest: Manifest, weights: bytes, pickled_wrap: bytes) -> Agent:
    wrap = cloudpickle.loads(pickled_wrap)
    model = _untrained_model(manifest, wrap)
    _unpack_weights(model, weights)
    return Agent(manifest, model, wrap)


def _untrained_model(manifest: Manifest, wrap: Wrap | None) -> BaseAlgorithm:
    settings, single_env = manifest.checked_settings(), manifest.make_env(wrap)
    with restoring_generators(), torch_defaults(), explaining_memory_errors(settings, single_env):
        env = ScaledVecEnv(manifest.env, manifest.parameters, settings, wrap)
        return build_model(manifest.algo, settings, env)


def read_weights(folder: Path, manifest: Manifest) -> bytes:
    """The content of the weights' file that the manifest names. ValueError is raised if it is damaged."""
    path = _weights_path(folder, manifest)
    content = path.read_bytes()
    if _checksum(content) != manifest.weights:
        raise ValueError(f"{path} is damaged: its checksum is not the one in {MANIFEST}")
    return content


def set_weights(model: BaseAlgorithm, content: bytes, folder: Path, manifest: Manifest) -> None:
    """Put what `read_weights` returned into the model's network and optimiser, or raise ValueError."""
    try:
        _unpack_weights(model, content)
    except Exception as error:
        path = _weights_path(folder, manifest)
        raise ValueError(f"{path} does not hold the network that {MANIFEST} describes") from error


def _unpack_weights(model: BaseAlgorithm, content: bytes) -> None:
    network = {}
    optimizer = model.policy.optimizer.state_dict()
    for key, array in np.load(io.BytesIO(content), allow_pickle=False).items():
        match key.split("/"):
            case "policy", name:
                network[name] = torch.from_numpy(array)
            case "optimizer", index, name:
                optimizer["state"].setdefault(int(index), {})[name] = torch.from_numpy(array)
            case _:
                raise KeyError(key)
    states: dict[str, Any] = {"policy": network, "policy.optimizer": optimizer}
    model.set_parameters(states, device="cpu")


def _packed_weights(model: BaseAlgorithm) -> bytes:
    """The network and the optimiser's state, as the content of an `.npz` file."""
    arrays = {f"policy/{name}": tensor.numpy() for name, tensor in model.policy.state_dict().items()}
    for index, state in model.policy.optimizer.state_dict()["state"].items():
        arrays |= {f"optimizer/{index}/{name}": tensor.numpy() for name, tensor in state.items()}
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:CHECKSUM_DIGITS]


def _weights_path(folder: Path, manifest: Manifest) -> Path:
    return folder / f"weights-{manifest.weights}.npz"
