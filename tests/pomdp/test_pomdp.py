"""The POMDP solver, its export, and the hidden chamber."""

import json

import numpy as np
import pytest
from matplotlib.figure import Figure

import pm_baselines
from cluster_examples import close, make, random_open, random_process
from pm_baselines.core.registry import baseline_of
from pm_baselines.pomdp import grid, solve_pomdp, solver, write_pomdp
from support import simulate

EVEN = np.full((2, 2), 0.5)
TIGER = {
    "transitions": [np.eye(2), EVEN, EVEN],
    "emissions": [[[0.85, 0.15], [0.15, 0.85]], EVEN, EVEN],
    "rewards": [[-1, -1], [-100, 10], [10, -100]],
    "discount": 0.95,
    "start": [0.5, 0.5],
}


def random_pomdp(seed, states=3, discount=0.2):
    rng = np.random.default_rng(seed)
    return {
        "transitions": rng.dirichlet(np.full(states, 0.4), (2, states)),
        "emissions": rng.dirichlet(np.full(2, 0.5), (2, states)),
        "rewards": rng.uniform(-1, 1, (2, states)),
        "discount": discount,
        "start": rng.dirichlet(np.ones(states)),
    }


def tree_value(model, depth, policy=None):
    """The best value of so many steps, or a policy's, over every history."""
    levels = [model["start"][None]]  # Beliefs, each times the chance of its history.
    for _ in range(depth - 1):
        ahead = np.einsum("nx,axy,ayo->naoy", levels[-1], model["transitions"], model["emissions"])
        levels.append(ahead.reshape(-1, ahead.shape[-1]))
    values = np.zeros(4 * len(levels[-1]))
    for beliefs in reversed(levels):
        worth = beliefs @ model["rewards"].T + model["discount"] * values.reshape(-1, 2, 2).sum(axis=2)
        values = worth.max(axis=1) if policy is None else worth[np.arange(len(worth)), policy(beliefs)]
    return values[0]


def test_tiger():
    best = solve_pomdp(**TIGER)
    assert best.lower - 5e-7 <= 19.371368 <= best.upper + 5e-7
    assert best.upper - best.lower < 1e-4
    assert best.policy(np.array([[0.5, 0.5], [0.99, 0.01], [0.01, 0.99]])).tolist() == [0, 2, 1]


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("effort", [{}, {"seconds": 1e-9}])
def test_bounds_hold_against_the_tree_of_all_histories(seed, effort):
    model = random_pomdp(seed, states=2 + seed % 3)
    best, tail = solve_pomdp(**model, **effort), 0.2**9 / 0.8
    assert best.lower - tail <= tree_value(model, 9, best.policy) <= tree_value(model, 9) + 1e-12
    assert tree_value(model, 9) <= best.upper + tail
    assert effort or best.upper - best.lower < 2e-5


def test_bounds_hold_when_the_grid_is_cut_short(monkeypatch):
    tight = solve_pomdp(**TIGER)
    monkeypatch.setattr(grid, "MAX_LINKS", 1)
    by_search = solve_pomdp(**TIGER, seconds=60)
    assert by_search.lower == pytest.approx(tight.upper, rel=1e-5) and by_search.upper >= tight.lower
    monkeypatch.setattr(solver._Bounds, "tighten_by_search", lambda self, seconds: None)
    rough = solve_pomdp(**TIGER)
    assert rough.lower <= tight.upper < rough.upper
    assert "limit" in rough.notes[-1]


@pytest.mark.parametrize("resolution", [1, 7, 4**14])
def test_corners_mix_to_the_belief(resolution):
    rng = np.random.default_rng(0)
    beliefs = (
        rng.integers(0, 4, (500, 6)) * rng.choice([1, 1e-9, 0.3], (500, 6))
        + np.eye(6)[rng.integers(6, size=500)]
    )
    beliefs /= beliefs.sum(axis=1, keepdims=True)
    owners, weights, points = grid.corners(beliefs, resolution)
    mixed = np.zeros_like(beliefs)
    np.add.at(mixed, owners, weights[:, None] * points / resolution)
    assert (points >= 0).all() and (weights > 0).all() and (points.sum(axis=1) == resolution).all()
    np.testing.assert_allclose(mixed, beliefs, rtol=0, atol=1e-14)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"transitions": np.eye(2)}, "transitions: must be shape"),
        ({"emissions": [EVEN]}, r"emissions: must be shape \(3, 2, symbols\)"),
        ({"rewards": [[1, np.nan]] * 3}, "rewards: must be finite"),
        ({"discount": 1}, "discount: "),
        ({"start": [0.5, 0.1]}, "start: must sum to 1"),
        ({"seconds": 0}, "seconds: "),
    ],
)
def test_bad_models(change, message):
    with pytest.raises(ValueError, match=message):
        solve_pomdp(**TIGER | change)


def read_pomdp(path):
    lines = [line.replace(":", " ").split() for line in path.read_text().splitlines()]
    header = {words[0]: words[1:] for words in lines[:6]}
    states, actions, symbols = (int(header[name][0]) for name in ("states", "actions", "observations"))
    tables = {"T": np.zeros((actions, states, states)), "O": np.zeros((actions, states, symbols))}
    tables["R"] = np.zeros((actions, states))
    for letter, *place, number in lines[6:]:
        tables[letter][tuple(int(word) for word in place if word != "*")] = float(number)
    return *tables.values(), float(header["discount"][0]), np.array(header["start"], float)


def test_export_keeps_every_digit_and_overwrites_nothing(tmp_path):
    model, path = random_pomdp(0), tmp_path / "model.pomdp"
    write_pomdp(path, **model)
    for written, given in zip(read_pomdp(path), model.values(), strict=True):
        assert np.array_equal(written, given)
    with pytest.raises(FileExistsError):
        write_pomdp(path, **TIGER)


def test_the_exported_chamber_has_the_same_optimum(tmp_path):
    env = make("HiddenChamber", emissions="Q5", products={"w": {"route": ["o2", "o3"], "price": 30}})
    write_pomdp(tmp_path / "chamber.pomdp", env)
    flat = solve_pomdp(*read_pomdp(tmp_path / "chamber.pomdp"))
    assert [flat.lower, flat.upper] == pytest.approx([pm_baselines.solve(env).value] * 2, rel=1e-5)


def test_the_chambers_bounds():
    env = make("HiddenChamber")
    best = pm_baselines.solve(env)
    assert best.upper - best.lower < 0.001 * best.lower
    assert best.lower <= 516.58 and best.upper >= 516.24  # The interval of a separate implementation.
    score = pm_baselines.evaluate(env, best.policy, episodes=50)
    assert best.lower - 4 * score.stderr < score.value < best.upper + 4 * score.stderr


def test_the_chamber_with_exact_symbols():
    best = pm_baselines.solve(make("HiddenChamber", emissions="Q5"))
    assert best.kind == "exact"
    assert best.value == pytest.approx(542.38276, abs=5e-6)


@pytest.mark.parametrize(("seed", "observation"), [(0, "belief"), (1, "symbols"), (2, "belief")])
def test_bounds_and_scores_agree_with_the_rewards_of_the_environment(seed, observation):
    """On chambers whose PM may do nothing, so that the limit on PMs in a row binds."""
    emissions = [[0.7, 0.3], [0.3, 0.7], [0.5, 0.5]]
    parameters = random_process(np.random.default_rng(seed), 1, 3)
    env = make("HiddenChamber", **parameters, emissions=emissions, discount=0.8, observation=observation)
    best, chamber = pm_baselines.solve(env), env.unwrapped.system
    assert best.upper - best.lower < 1e-3 * abs(best.upper)
    assert close(simulate(chamber, best.policy, 4000, 0), [best.value] * 2)
    for policy in (random_open(0), lambda seen: np.ones(len(seen), int)):
        score, plain = pm_baselines.evaluate(env, policy, episodes=1000), simulate(chamber, policy, 4000, 1)
        assert abs(score.value - plain.mean()) < 4 * np.hypot(score.stderr, plain.std() / np.sqrt(4000))


def test_the_lower_bound_allows_for_the_masked_pm_of_a_new_chamber():
    """Every run loses here, so endless free PMs would be best, but a chamber known to be new must run."""
    operations = {"o": {"minutes": 1, "transitions": [[0.5, 0.5], [0, 1]], "yields": [1, 1]}}
    env = make(
        "HiddenChamber",
        operations=operations,
        products={"w": {"route": ["o"], "price": 1}},
        pm_effect=[[1, 0], [1, 0]],
        emissions=np.eye(2),
        pm_cost=0,
    )
    best = pm_baselines.solve(env)
    assert best.lower - 1e-6 <= (1 - 0.5 * 250) / 0.01 <= best.upper


def test_the_chambers_instructions_and_picture():
    baseline, figure = baseline_of(make("HiddenChamber", emissions="Q5")), Figure()
    rows = json.loads(json.dumps(baseline.instructions(baseline.solution)))
    assert [row["before operation"] for row in rows] == ["o1", "o2", "o3", "o4", "o13", "o5"]
    baseline.draw(figure, {"paper": baseline.policies()["paper"]})
    assert np.nanmean(figure.axes[0].images[0].get_array().filled(np.nan), axis=1).tolist() == [0, 0, 1, 1]
