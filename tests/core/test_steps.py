"""The table, and the compiled steppers one step at a time against it."""

import numpy as np
import pytest
from scipy import stats

from pm_envs.core.table import WORKING, Outcome, Phase, Table
from support import assert_within_sampling_error, make


def erlang(shape, mean):
    return {"kind": "erlang", "shape": shape, "mean": mean}


@pytest.mark.parametrize(
    "times",
    [
        {},
        {
            "service_time": {"kind": "exponential", "mean": 1},
            "pm_time": erlang(3, 2),
            "cm_time": erlang(8, 4),
        },
        {"service_time": erlang(5, 1), "pm_time": erlang(9, 2), "cm_time": 3},
    ],
    ids=["default", "unequal stages", "other kinds"],
)
def test_each_step_of_the_queue_has_the_law_of_its_table(times):
    system = make(
        "Queue", max_queue=3, failure_probs=[0.1, 0.4], discount_rate=0.15, **times
    ).unwrapped.system
    table, batch, rng = system.table, system.batch(n := 50_000), np.random.default_rng(0)
    batch.reset(rng, everyone := np.ones(n, bool))
    counts, ratios = np.zeros((table.rewards.size, len(table.rewards) + 1)), []
    for _ in range(12):
        actions = rng.integers(2, size=n)
        rows = 2 * batch.states + table.effective[batch.states, actions]
        rewards, stopped = batch.step(actions, everyone)
        np.add.at(counts, (rows, np.where(stopped, len(table.rewards), batch.states)), 1)
        costly = table.rewards.take(rows) < 0
        ratios.append(rewards[costly] / table.rewards.take(rows[costly]))
        batch.reset(rng, stopped)
    chances = table.transitions.toarray()
    expected = np.c_[chances, 1 - chances.sum(axis=1)] * counts.sum(axis=1, keepdims=True)
    assert not counts[expected == 0].any()
    cells = expected > 10
    assert cells.sum() > 50
    assert stats.chi2.sf(((counts - expected)[cells] ** 2 / expected[cells]).sum(), cells.sum()) > 1e-3
    assert_within_sampling_error(np.concatenate(ratios), 1)


def test_a_repair_that_the_clock_stops_is_not_finished():
    system = make("Queue", failure_probs=[1], cm_time=10, discount_rate=0.1).unwrapped.system
    batch = system.batch(200)
    batch.reset(np.random.default_rng(0), running := np.ones(200, bool))
    for _ in range(2):  # The wait, and the job that fails the server.
        running &= ~batch.step(np.zeros(200, int), running)[1]
    _, stopped = batch.step(np.zeros(200, int), running)
    info = batch.info()
    assert 0 < stopped.sum() < running.sum()
    assert np.array_equal(info["repair"][running] == 2, stopped[running])
    assert np.array_equal(info["elapsed"][running] < 10, stopped[running])


@pytest.mark.parametrize("name", ["Queue", "Inventory"])
@pytest.mark.parametrize("n", [7, 1000])
def test_only_active_copies_step_and_the_view_shows_their_states(name, n):
    batch, rng = make(name).unwrapped.system.batch(n), np.random.default_rng(0)
    batch.reset(rng, np.ones(n, bool))
    ended = np.zeros(n, bool)
    for _ in range(30):
        before, active = batch.states.copy(), ~ended & (rng.random(n) < 0.7)
        rewards, terminated = batch.step((rng.random(n) < 0.1).astype(int), active)
        assert not (rewards[~active].any() or terminated[~active].any())
        assert np.array_equal(before[~active], batch.states[~active])
        ended |= terminated
    observations, info = batch.view()
    assert observations.flags.c_contiguous
    np.testing.assert_array_equal(observations, batch.observe(), strict=True)
    np.testing.assert_equal(info, batch.info() | {"action_mask": batch.masks()})


@pytest.mark.parametrize("name", ["BufferAging", "AgeReplacement", "Queue", "InventoryUsage"])
def test_a_table_is_the_same_in_blocks_of_any_size(name, monkeypatch):
    tables = []
    for size in (1, 10**9):
        monkeypatch.setattr("pm_envs.core.table.BLOCK_OUTCOMES", size)
        tables.append(vars(make(name).unwrapped.system.replace().table))
    assert tables[0] is not tables[1]
    np.testing.assert_equal(*tables)


@pytest.mark.parametrize(("chance", "message"), [(0.5, "action 0 sum to 0.5.*age=2"), (0, "age=2. has no")])
def test_a_faulty_table_is_refused_with_its_state(chance, message, monkeypatch):
    monkeypatch.setattr("pm_envs.core.table.BLOCK_OUTCOMES", 1)
    phase = Phase(WORKING, age=range(4))
    with pytest.raises(ValueError, match=message):
        Table.build([phase], 1, [Outcome(phase, 0, np.array([1, 1, chance, 1]), phase.states, 0)], 0)
