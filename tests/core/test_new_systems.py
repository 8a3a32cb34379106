"""The usual mistakes in writing a finite system are named."""

import pytest

import pm_baselines
from pm_envs import IN_CM, WORKING, FiniteSystem, Outcome, Phase, in_order


class Pump(FiniteSystem):
    criterion = "average"
    wear = "age"

    mistake: str = ""

    def action_names(self):
        return ["run", "swap" if self.mistake == "no PM" else "PM"]

    def phases(self):
        phases = Phase(WORKING, age=range(4), wind=range(2)), Phase(IN_CM)
        return phases if self.mistake == "no order" else in_order(*phases)

    def outcome_count(self):
        return 40

    def outcomes(self):
        working, broken = self.phases()
        age, wind = working["age"], working["wind"]
        new = working.at(age=0) if self.mistake == "no field" else working.at(age=0, wind=0)
        lost = 0.1 * (age == 2) * wind * (self.mistake == "lost chance")
        yield Outcome(working, 0, 1 - age / 4 - lost, working.at(age=age + 1, wind=1 - wind), 0)
        yield Outcome(working, 0, age / 4, broken.at(), -9)
        yield Outcome(working, 2 if self.mistake == "third action" else 1, 1, new, -1)
        yield Outcome(broken, 0, self.mistake != "stuck", new, 0)


class MisspeltPump(Pump):
    wear = "ages"


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (Pump(mistake="no order"), "through in_order"),
        (Pump(mistake="no field"), "got none for 'wind'"),
        (Pump(mistake="third action"), "action 2 is used, but action_names has only 2"),
        (Pump(mistake="lost chance"), r"action 0 sum to 0.9, not 1, in the state \(working, age=2, wind=1\)"),
        (Pump(mistake="stuck"), r"the state \(in CM\) has no action"),
        (MisspeltPump(), r"wear: must name a field .* got 'ages'"),
    ],
)
def test_a_mistake_is_named(system, message):
    with pytest.raises(ValueError, match=message):
        pm_baselines.solve(system)


def test_without_an_action_named_pm_there_are_no_control_limits():
    named, unnamed = pm_baselines.solve(Pump()), pm_baselines.solve(Pump(mistake="no PM"))
    assert named.value == unnamed.value and named.control_limits is not None
    assert unnamed.control_limits is None and "no control limits" in unnamed.notes[0]
