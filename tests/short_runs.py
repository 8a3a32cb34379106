"""Training runs of a fraction of a second."""

import torch

import pm_agents

SMALL = {"num_envs": 16, "batch_size": 64, "n_steps": 8, "steps": 512}
SMALL_DQN = SMALL | {"learning_starts": 200, "buffer_size": 5000, "target_update_interval": 128}


def quick(env="BufferSlowRepair", algo="ppo", settings=None, **options):
    settings = (SMALL_DQN if algo == "dqn" else SMALL) | (settings or {})
    return pm_agents.train(env, algo, settings=settings, **{"curve_points": 2} | options)


def weights(agent):
    return torch.cat([tensor.ravel() for tensor in agent.model.policy.state_dict().values()])
