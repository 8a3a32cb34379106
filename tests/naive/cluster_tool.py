"""Celen's cluster tool under a trigger policy, in SimPy, written straight from the rules.

It shares no code with the product. Parameters are plain lists and dicts, as `System.model_dump(mode="json")`
gives them; conditions count from 1.
"""

import random

import simpy


def duration(spec, rng):
    if spec["kind"] == "constant":
        return spec["value"]
    if spec["kind"] == "exponential":
        return rng.expovariate(1 / spec["mean"])
    return rng.uniform(spec["low"], spec["high"])


def own(table, chamber, depth):
    """A chamber's own list (depth 1) or matrix (depth 2), or the one that all share."""
    inner = table
    for _ in range(depth):
        inner = inner[0]
    return table[chamber] if isinstance(inner, list) else table


class Chamber:
    def __init__(self, number, operations, conditions):
        self.number = number
        self.operations = operations
        self.condition = 1
        self.belief = [1.0] + [0.0] * (conditions - 1)
        self.idle = True
        self.pms_in_a_row = 0


class Wafer:
    def __init__(self, product, route):
        self.product = product
        self.route = list(route)
        self.waiting = True


class Tool:
    def __init__(self, parameters, triggers, rng, alpha):
        self.p, self.triggers, self.rng, self.alpha = parameters, triggers, rng, alpha
        self.failed = len(own(parameters["pm_effect"], 0, 2))
        self.chambers = [Chamber(k, names, self.failed) for k, names in enumerate(parameters["chambers"])]
        lots = parameters["sequence"] or list(parameters["products"]) * 4
        self.outside = [name for name in lots for _ in range(parameters["lot_size"])]
        self.inside = []
        self.good = dict.fromkeys(parameters["products"], 0)
        self.profit = self.pm_count = self.cm_count = 0
        self.env = simpy.Environment()
        self.something_finished = self.env.event()

    def draw(self, row):
        return self.rng.choices(range(1, len(row) + 1), row)[0]

    def price(self, name):
        if self.p["cheap_hours"]:
            hour, (begins, ends) = (8 + self.env.now / 60) % 24, self.p["cheap_hours"]
            if (begins <= hour < ends) if begins < ends else (hour >= begins or hour < ends):
                return self.p["cheap_" + name]
        return self.p[name]

    def minutes(self, name, chamber, reached=1):
        times = self.p[name]
        if isinstance(times, list) and isinstance(times[0], list):
            times = times[min(reached, len(times)) - 1]
        return duration(times[chamber.number] if isinstance(times, list) else times, self.rng)

    def look(self, chamber, matrix):
        """The paper's filter: symbols only. Seen conditions give a certain belief."""
        states = range(self.failed)
        if "emissions" not in self.p:
            chamber.belief = [float(y + 1 == chamber.condition) for y in states]
            return
        emissions = own(self.p["emissions"], chamber.number, 2)
        symbol = self.draw(emissions[chamber.condition - 1]) - 1
        weights = [
            emissions[y][symbol] * sum(chamber.belief[x] * matrix[x][y] for x in states) for y in states
        ]
        weights[-1] = 0.0
        chamber.belief = [weight / sum(weights) for weight in weights]

    def notify(self):
        if not self.something_finished.triggered:
            self.something_finished.succeed()

    def operate(self, wafer, chamber):
        operation = self.p["operations"][wafer.route.pop(0)]
        yield self.env.timeout(operation["minutes"])
        passed = self.rng.random() < own(operation["yields"], chamber.number, 1)[chamber.condition - 1]
        wafer.waiting = True
        if not passed or not wafer.route:
            self.inside.remove(wafer)
        if passed and not wafer.route:
            self.good[wafer.product] += 1
            self.profit += self.p["products"][wafer.product]["price"]
        matrix = own(operation["transitions"], chamber.number, 2)
        chamber.condition = self.draw(matrix[chamber.condition - 1])
        if chamber.condition == self.failed:
            self.profit -= self.price("cm_cost")
            self.cm_count += 1
            self.notify()
            yield self.env.timeout(self.minutes("cm_time", chamber))
            chamber.condition, chamber.belief = 1, [1.0] + [0.0] * (self.failed - 1)
        else:
            self.look(chamber, matrix)
        chamber.idle = True
        self.notify()

    def maintain(self, chamber):
        self.profit -= self.price("pm_cost")
        self.pm_count += 1
        matrix = own(self.p["pm_effect"], chamber.number, 2)
        reached = self.draw(matrix[chamber.condition - 1])
        yield self.env.timeout(self.minutes("pm_time", chamber, reached))
        chamber.condition = reached
        self.look(chamber, matrix)
        chamber.idle = True
        self.notify()

    def offer(self, wafer):
        name = wafer.route[0]
        while wafer.waiting and (able := [c for c in self.chambers if c.idle and name in c.operations]):
            chamber = min(able, key=lambda c: sum(x * chance for x, chance in enumerate(c.belief)))
            trigger = self.triggers
            if isinstance(trigger[0], list):
                trigger = trigger[list(self.p["operations"]).index(name)]
            chamber.idle = False
            due = sum(chamber.belief[trigger[chamber.number] - 1 :]) >= self.alpha
            if due and chamber.pms_in_a_row < self.failed:
                chamber.pms_in_a_row += 1
                self.env.process(self.maintain(chamber))
            else:
                chamber.pms_in_a_row, wafer.waiting = 0, False
                self.env.process(self.operate(wafer, chamber))

    def control(self):
        mission = self.p["mission_time"] or float("inf")
        while (self.inside or self.outside) and self.env.now < mission:
            while self.outside and len(self.inside) < self.p["max_wafers"]:
                product = self.outside.pop(0)
                self.inside.append(Wafer(product, self.p["products"][product]["route"]))
            for wafer in self.inside:
                if wafer.waiting:
                    self.offer(wafer)
            yield self.something_finished
            while self.env.peek() <= self.env.now + 1e-9:  # Settle all that finishes at this instant.
                yield self.env.timeout(max(self.env.peek() - self.env.now, 0))
            self.something_finished = self.env.event()

    def deadline(self):
        yield self.env.timeout(self.p["mission_time"])
        self.notify()

    def run(self):
        if self.p["mission_time"]:
            self.env.process(self.deadline())
        self.env.run(self.env.process(self.control()))
        goals = self.p["goal"] if isinstance(self.p["goal"], list) else [self.p["goal"]] * len(self.good)
        for (name, good), goal in zip(self.good.items(), goals, strict=True):
            self.profit -= self.p["products"][name]["penalty"] * max(goal - good, 0)
        return {
            "profit": self.profit,
            "pm_count": self.pm_count,
            "cm_count": self.cm_count,
            "makespan": self.env.now,
        }


def episodes(parameters, triggers, count, seed=0, alpha=0.7):
    """Profit, PM count, CM count and makespan of each episode. `triggers`: a list by chamber, or a table."""
    rng = random.Random(seed)
    return [Tool(parameters, triggers, rng, alpha).run() for _ in range(count)]
