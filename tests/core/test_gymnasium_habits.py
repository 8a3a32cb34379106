"""What other libraries do with any Gymnasium environment."""

import pickle
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from pm_envs import ENV_IDS

BUFFER = "pm_envs/Buffer-v0"
every_way = pytest.mark.parametrize(
    "build",
    [
        gym.make,
        partial(gym.make_vec, num_envs=2),
        partial(gym.make_vec, num_envs=2, vectorization_mode="sync"),
    ],
    ids=["single", "vector", "sync"],
)


@every_way
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_an_unknown_keyword_is_a_type_error_in_pythons_words(env_id, build):
    with pytest.raises(TypeError, match="got an unexpected keyword argument 'frameskip'") as raised:
        build(env_id, frameskip=1)
    assert isinstance(raised.value, ValueError)


@every_way
def test_that_error_is_one_line_with_a_hint_and_survives_pickling(build):
    with pytest.raises(ValueError, match=r"^unknown parameter 'capcity'; did you mean 'capacity'") as raised:
        build(BUFFER, capcity=5, transitions=np.eye(52))
    assert "\n" not in str(raised.value)
    twin = pickle.loads(pickle.dumps(raised.value))
    assert type(twin) is type(raised.value) and str(twin) == str(raised.value)


def test_only_a_keyword_is_called_a_keyword(tmp_path):
    good, bad = tmp_path / "good.toml", tmp_path / "bad.toml"
    good.write_text("capacity = 3")
    bad.write_text("capcity = 3")
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(BUFFER, config=good, frameskip=1)
    for parameters in ({"config": bad}, {"pm_time": {"kind": "constant", "valu": 1}}):
        with pytest.raises(ValueError, match="unknown parameter") as raised:
            gym.make("pm_envs/Queue-v0", **parameters)
        assert (
            not isinstance(raised.value, TypeError) and "keyword" not in str(raised.value).split(": ", 1)[1]
        )


@pytest.mark.parametrize("mode", AutoresetMode)
def test_the_vector_env_names_its_autoreset_mode(mode):
    envs = gym.make_vec(BUFFER, 2, autoreset_mode=mode.value)
    assert envs.autoreset_mode is envs.metadata["autoreset_mode"] is mode


@every_way
def test_an_unknown_reset_option_is_refused_by_name(build):
    env = build(BUFFER)
    for options in (None, {}):
        assert env.reset(options=options)[1]["action_mask"].dtype == bool
    with pytest.raises(ValueError, match="unknown reset option 'condition'"):
        env.reset(options={"condition": 7})


def test_a_reset_mask_is_honoured_or_refused():
    envs = gym.make_vec(BUFFER, 2)
    with pytest.raises(ValueError, match="reset_mask: the first reset must start every copy"):
        envs.reset(options={"reset_mask": np.array([True, False])})
    envs.reset(options={"reset_mask": np.array([True, True])})
    for mask in ([True], [0, 2], None):
        with pytest.raises(ValueError, match="reset_mask: must"):
            envs.reset(options={"reset_mask": mask})
    with pytest.raises(ValueError, match="unknown reset option 'condition'"):
        envs.reset(options={"reset_mask": [True, True], "condition": 7})
    with pytest.raises(ValueError, match="unknown reset option 'reset_mask'"):
        gym.make(BUFFER).reset(options={"reset_mask": [True]})
