"""Config files in each format, and the template."""

import json
import re
from pathlib import Path

import gymnasium as gym
import pytest

from pm_envs import ENV_IDS
from pm_envs.config import config_text, read_config
from pm_envs.core.parameters import Notice
from pm_envs.files.documents import MAX_BYTES
from pm_envs.registry import make_parameters, system_class

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def read(tmp_path):
    def read(name, content, env=None):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return make_parameters(*read_config(tmp_path / name, env, "Buffer-v0", {}))

    return read


@pytest.mark.parametrize("env", ENV_IDS)
def test_the_template_gives_the_default_system(read, env):
    assert read("a.toml", config_text(env, {})) == make_parameters(env, {})


@pytest.mark.parametrize("env", ENV_IDS)
def test_each_example_in_the_template_works_as_its_comment_says(read, env):
    text, defaults = config_text(env, {}), make_parameters(env, {})
    examples = re.findall(
        r"(?:# To use it, delete (.*)\.\n|# It applies only together with (\w+)\.\n)?(?<=\n)#(\w+) =", text
    )
    assert {name for *_, name in examples} == {name for name, value in defaults.items() if value is None}
    for deleted, needed, name in examples:
        changed = text.replace(f"\n#{name} =", f"\n{name} =")
        if deleted or needed:
            with pytest.raises(ValueError, match=f"a.toml.*{(deleted or needed).split()[0]}"):
                read("a.toml", changed)
        if needed:
            continue
        for other in deleted.split(" and ") if deleted else ():
            changed = re.sub(rf"^{other} = (\[[^\]]*\]|.*)", "", changed, flags=re.MULTILINE)
        assert read("a.toml", changed)[name] is not None


AWKWARD = ['a "b"\n[c] \\ \x7f \u00a0\u200b', "wear.csv", "none", "file", "Ätzen.1 😀", "e\u0301"]


@pytest.mark.parametrize(
    ("env", "changes"),
    [
        ("ClusterToolShifts", {"cheap_hours": None, "sequence": ["w2", "w1"], "goal": [1, 2, 1e-7]}),
        ("CyclePlanning", {"interarrival_time": 9}),
        (
            "CyclePlanning",
            {"pm_classes": [{"cycle": 9, "setup_time": 0, "pm_time": 1, "name": n} for n in AWKWARD]},
        ),
        ("Inventory", {"lifetime": 5, "time_step": 0.5, "pm_success": 0.5}),
        ("AgeReplacement", {"failure_probs": [0.1, 1e-9]}),
        (
            "HiddenChamber",
            {"products": {name: {"route": "o1", "price": 1} for name in AWKWARD}, "product": "none"},
        ),
        ("TaskScheduling", read_config(EXAMPLES / "week.toml")[1]),
    ],
)
def test_changed_parameters_survive_the_template(read, env, changes):
    assert read("a.toml", config_text(env, changes)) == make_parameters(env, changes)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.toml", "# Größe\r\ncapacity = 10\r\npm_cost = 1e3\r\npartial_repair = false"),
        ("a.YML", "---\ncapacity: 010\npm_cost: 1e3\npartial_repair: no\n"),
        ("a.json", '{"format_version": 1, "capacity": 10, "pm_cost": "1000"}'),
        ("a.json", '{"env": "Buffer", "parameters": {"pm_cost": 1000}}'),
    ],
)
def test_formats_and_encodings_agree(read, name, text, encoding):
    assert read(name, text.encode(encoding)) == make_parameters("Buffer", {"pm_cost": 1000})


def test_yaml_names_stay_as_written_and_aliases_work(read):
    names = ["no", "1.10", "true", "1:30", "007", "2024-01-02"]
    text = "pm_classes:\n- &first {name: a, cycle: 900, setup_time: 1, pm_time: 2}\n"
    text += "".join(f"- {{<<: *first, name: {name}}}\n" for name in names)
    classes = read("a.yaml", text, "CyclePlanning")["pm_classes"]
    assert [(each["name"], each["cycle"]) for each in classes[1:]] == [(name, 900) for name in names]


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{k + 1}: &a{k + 1} [{f'*a{k}, ' * 9}]\n" for k in range(12))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.toml", "\ncapasity = 3", "line 2: unknown parameter 'capasity'; did you mean 'capacity'"),
        (
            "a.toml",
            "env = 'Queue'\npm_time = {kind = 'erlang', maen = 2}",
            "in pm_time: .*did you mean 'mean'",
        ),
        ("a.toml", "env = 'Bufer'", "line 1: .*did you mean Buffer-v0"),
        ("a.toml", "capacity = -3", "line 1: capacity: should be greater"),
        ("a.toml", "capacity = 3\ncapacity = 4", "line 2.*only once"),
        ("a.toml", "pm_cost = 0,5", "line 1.*decimal point"),
        ("a.toml", "format_version = 2", "format_version 2"),
        ("a.toml", "transitions = [[0.5, 0.5], [0, 1]]", "operating_cost: must be shape .*its default"),
        ("a.toml", "capacity = 'size.csv'", "cannot be a table"),
        ("a.toml", "transitions = {file = 'a.csv', shet = 'x'}", "did you mean 'sheet'"),
        ("a.toml", " \n", "is empty"),
        ("a.json", '{"capacity": 3, "capacity": 4}', "'capacity' is given twice"),
        ("a.json", "[1, 2]", "must hold names"),
        ("a.yaml", "capacity: 3\ncapacity: 4", "line 2: 'capacity' is given twice"),
        ("a.yaml", "capacity: 1:30", "line 1: capacity: .*'1:30'"),
        ("a.yaml", "holding_cost: 1,234", "holding_cost: .*'1,234'"),
        ("a.yaml", "capacity: !!python/name:int ''", "tags are not read"),
        ("a.yaml", "capacity: 3\n---\ncapacity: 4", "second document"),
        ("a.yaml", "pm_cost: &a [*a]", "alias"),
        ("a.yaml", LAUGHS, "limit of 2,000,000 values"),
        ("a.yaml", "a: " + "[" * 10**5, "nest"),
        ("a.yaml", "a: " + "[" * 30 + "]" * 30, "20 levels"),
        ("a.json", "[" * 10**5, "20 levels"),
        ("a.toml", "a = " + "[" * 30 + "]" * 30, "20 levels"),
        ("a.toml", "a = " + "[" * 10**5, "20 levels"),
        ("a.toml", "a." * 10**5 + "a = 1", "20 levels"),
        ("a.toml", "#" * (MAX_BYTES + 1), "limit of 10 MB"),
        ("a.ini", "capacity = 3", "must end in"),
    ],
    ids=lambda value: value[:30],
)
def test_a_bad_file_is_named_with_the_cause(read, name, text, message):
    with pytest.raises(ValueError, match=f"{name}.*{message}") as caught:
        read(name, text)
    assert "\n" not in str(caught.value)


def test_the_environment_comes_from_the_user_the_file_or_the_default(tmp_path):
    (bare := tmp_path / "bare.toml").write_text("pm_cost = 3")
    (named := tmp_path / "named.toml").write_text("env = 'Queue'")
    assert read_config(bare, None, "Inventory") == ("pm_envs/Inventory-v0", {"pm_cost": 3})
    assert read_config(bare, "Queue", "Inventory")[0] == "pm_envs/Queue-v0"
    assert read_config(named, None, "Inventory")[0] == "pm_envs/Queue-v0"
    with pytest.raises(ValueError, match="is for pm_envs/Queue-v0, but Buffer"):
        read_config(named, "Buffer", "Inventory")
    with pytest.raises(ValueError, match="is for pm_envs/Queue-v0, but Buffer"):
        gym.make("pm_envs/Buffer-v0", config=named)


def test_keywords_win_over_the_file(tmp_path):
    for make in (gym.make, gym.make_vec):
        system = make("pm_envs/Buffer-v0", config=EXAMPLES / "press.yaml", capacity=2).unwrapped.system
        assert (system.capacity, system.cm_cost, system.transitions[0, 0]) == (2, 6, 0.86)
    (path := tmp_path / "a.toml").write_text(config_text("Queue", {}))
    assert gym.make("pm_envs/Queue-v0", config=str(path), lifetime=4).unwrapped.system.failure_probs is None


def test_a_file_may_be_completed_later_but_not_hold_a_bad_value(tmp_path):
    assert read_config(EXAMPLES / "costs.toml")[1]["operating_cost"] == [0.2, 0.3, 0.6, 1.2]
    (path := tmp_path / "a.toml").write_text("capacity = -1")
    with pytest.raises(ValueError, match=r"a\.toml, line 1: capacity"):
        read_config(path)


def test_rounded_rows_are_rescaled_with_one_notice(tmp_path):
    (tmp_path / "w.csv").write_text("0.33,0.33,0.33\n0,0.5,0.5\n0,0,1")
    values = {"transitions": "w.csv", "operating_cost": [1, 2], "full_buffer_cost": [1, 2]}
    (path := tmp_path / "a.json").write_text(json.dumps(values))
    with pytest.warns(Notice, match="rescaled") as notices:
        env, parameters = read_config(path)
        system = system_class(env).checked(parameters)
    assert len(notices) == 1
    assert system.transitions[0] == pytest.approx([1 / 3] * 3)
