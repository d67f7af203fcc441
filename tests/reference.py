"""A plain simulator, written straight from the rules in docs/semantics.md, and random nets to hold the kernel to it.

It shares no code with spnbn. After each event it looks at every transition again, and it draws each hazard's
firing time anew by inverting its integral.
"""

import math
import random
from dataclasses import dataclass, field

import spnbn as sp


@dataclass(frozen=True)
class Term:
    """A formula twice over: as text for spnbn, and as a Python function of the state and the time."""

    text: str
    value: object


def constant(number):
    return Term(str(number), lambda state, t: number)


ONE = constant(1)


@dataclass
class Spec:
    """A transition. Its rate is scale(state) * (level + by_age * age + by_time * t)."""

    name: str
    inputs: dict = field(default_factory=dict)
    outputs: dict = field(default_factory=dict)
    reads: dict = field(default_factory=dict)
    inhibitors: dict = field(default_factory=dict)
    clears: list = field(default_factory=list)
    guard: Term = None
    delay: Term = None  # its function also takes the random generator
    scale: Term = None
    shape: tuple = (1, 0, 0)
    weight: Term = ONE
    priority: int = 0
    servers: float = 1
    memory: str = "restart"
    speed: Term = ONE
    restarts: list = field(default_factory=list)
    sets: dict = field(default_factory=dict)

    @property
    def immediate(self):
        return self.delay is not None and self.delay.text == "0"


@dataclass
class Plain:
    """A net. `switches` are the times at which a guard on t may change."""

    tokens: dict
    capacities: dict
    transitions: list
    watched: Term
    stop: Term = None
    switches: tuple = ()

    def as_net(self):
        net = sp.Net()
        for place, tokens in self.tokens.items():
            net.place(place, tokens, self.capacities.get(place))
        net.variable("x")
        for spec in self.transitions:
            keys = {
                kind: {place: weight.text for place, weight in getattr(spec, kind).items()}
                for kind in ("inputs", "outputs", "reads", "inhibitors")
            }
            keys |= {"clears": spec.clears, "guard": spec.guard and spec.guard.text, "restarts": spec.restarts}
            keys |= {
                "weight": spec.weight.text,
                "priority": spec.priority,
                "set": {name: term.text for name, term in spec.sets.items()},
            }
            if not spec.immediate:
                keys |= {"servers": spec.servers, "memory": spec.memory, "speed": spec.speed.text}
            if spec.delay:
                keys["delay"] = spec.delay.text
            else:
                terms = [f"{size}{unit}" for size, unit in zip(spec.shape, ("", " * age", " * t"), strict=True) if size]
                keys["rate"] = f"({spec.scale.text}) * ({' + '.join(terms)})"
            net.transition(spec.name, **keys)
            net.measure(f"{spec.name}_count", f"fired({spec.name})")
        net.measure("seen", f"ever({self.watched.text})")
        net.measure("glimpsed", f"ever({self.watched.text}, instants=True)")
        net.measure("when", f"first({self.watched.text})")
        net.measure("area", "integral(p0 + x)")
        if self.stop:
            net.stop_when(self.stop.text)
        return net


@dataclass
class Clock:
    delay: float
    age: float = 0.0


class Replication:
    def __init__(self, plain, rng):
        self.plain, self.rng, self.now = plain, rng, 0.0
        self.state = {**plain.tokens, "x": 0.0}
        self.clocks = {spec.name: [] for spec in plain.transitions}  # oldest first
        self.degrees = {}
        self.trace = []
        self.measures = {"seen": 0, "glimpsed": 0, "area": 0.0} | {
            f"{spec.name}_count": 0 for spec in plain.transitions
        }

    def value(self, term):
        return term.value(self.state, self.now)

    def after(self, spec):
        state = dict(self.state)
        for place, weight in spec.inputs.items():
            state[place] -= self.value(weight)
        state |= dict.fromkeys(spec.clears, 0)
        for place, weight in spec.outputs.items():
            state[place] += self.value(weight)
        return state | {name: self.value(term) for name, term in spec.sets.items()}

    def degree(self, spec):
        state = self.state
        enabled = (
            all(
                state[place] >= self.value(weight)
                for arcs in (spec.inputs, spec.reads)
                for place, weight in arcs.items()
            )
            and all(state[place] < self.value(weight) for place, weight in spec.inhibitors.items())
            and (spec.guard is None or self.value(spec.guard))
            and all(self.after(spec)[place] <= most for place, most in self.plain.capacities.items())
        )
        times_over = [state[place] // self.value(weight) for place, weight in spec.inputs.items()]
        return int(min([spec.servers, *times_over])) if enabled else 0

    def new_clock(self, spec):
        return Clock(spec.delay.value(self.state, self.now, self.rng) if spec.delay else None)

    def look_again(self, restarted=()):
        self.measures["glimpsed"] |= bool(self.value(self.plain.watched))
        for spec in self.plain.transitions:
            degree = self.degrees[spec.name] = self.degree(spec)
            clocks = self.clocks[spec.name]
            if spec.name in restarted:
                clocks[:] = [self.new_clock(spec) for _ in clocks] if spec.memory == "continue" else []
            if spec.memory == "restart":
                del clocks[degree:]
            clocks += [self.new_clock(spec) for _ in range(degree - len(clocks))]

    def wait(self, spec, clock):
        speed = self.value(spec.speed)
        if spec.delay:
            left = max(clock.delay - clock.age, 0)
            if left < 1e-11 or not speed:
                return 0 if left < 1e-11 else math.inf
            due = self.now + left / speed
            return (round(due, 6) if abs(round(due, 6) - due) < 1e-11 else due) - self.now  # undo rounding errors
        level, by_age, by_time = (size * self.value(spec.scale) * speed for size in spec.shape)
        start, slope, budget = (
            level + by_age * clock.age + by_time * self.now,
            by_age * speed + by_time,
            self.rng.expovariate(1),
        )
        return 2 * budget / (start + math.sqrt(start**2 + 2 * slope * budget)) if start or slope else math.inf

    def pass_time(self, step):
        self.measures["area"] += step * (self.state["p0"] + self.state["x"])
        for spec in self.plain.transitions:
            clocks = self.clocks[spec.name]
            for clock in clocks if spec.memory == "continue" else clocks[: self.degrees[spec.name]]:
                clock.age += step * self.value(spec.speed)
        self.now += step
        if abs(round(self.now, 6) - self.now) < 1e-11:
            self.now = round(self.now, 6)

    def fire_one_of(self, rivals):
        best = max(spec.priority for spec, _ in rivals)
        rivals = [(spec, clock) for spec, clock in rivals if spec.priority == best]
        spec, clock = self.rng.choices(rivals, [self.value(spec.weight) for spec, _ in rivals])[0]
        self.clocks[spec.name] = [other for other in self.clocks[spec.name] if other is not clock]
        self.state = self.after(spec)
        self.trace.append((self.now, spec.name))
        self.measures[f"{spec.name}_count"] += 1
        self.look_again(spec.restarts)

    def run(self, until, most=400):
        """The final values, or None if it takes more than `most` firings."""
        self.look_again()
        while len(self.trace) < most:
            active = [
                (spec, clock)
                for spec in self.plain.transitions
                for clock in self.clocks[spec.name][: self.degrees[spec.name]]
            ]
            if ready := [(spec, clock) for spec, clock in active if spec.immediate]:
                self.fire_one_of(ready)
                continue
            waits = [self.wait(spec, clock) for spec, clock in active]
            step = min(waits, default=math.inf)
            if step > 0:  # time passes in this state
                if not self.measures["seen"] and self.value(self.plain.watched):
                    self.measures |= {"seen": 1, "when": self.now}
                if self.plain.stop and self.value(self.plain.stop):
                    step, switch = math.inf, math.inf
                else:
                    switch = min((time for time in self.plain.switches if time > self.now), default=math.inf)
                if min(self.now + step, switch) > until:
                    self.pass_time(until - self.now)
                    return {"when": until, **self.measures, **self.state}
                if switch <= self.now + step:
                    self.pass_time(switch - self.now)
                    self.now = switch
                    self.look_again()
                    continue
                self.pass_time(step)
            due = {}
            for (spec, clock), wait in zip(active, waits, strict=True):
                if wait == step:
                    due.setdefault(spec.name, (spec, clock))
            self.fire_one_of(list(due.values()))
        return None


def random_net(seed, *, chance):
    """A small net that uses every key. Without `chance` it has one history, in exact binary fractions."""
    rng = random.Random(seed)
    places = [f"p{index}" for index in range(rng.randint(2, 4))]
    names = [f"t{index}" for index in range(rng.randint(3, 6))]

    def of_place(*forms):
        place, (text, function) = rng.choice(places), rng.choice(forms)
        return Term(text.format(place), lambda state, t: function(state[place]))

    def weight():
        return rng.choice([constant(1)] * 5 + [constant(2), of_place(("1 + {} % 2", lambda n: 1 + n % 2))])

    def arcs(*counts):
        return {place: weight() for place in rng.sample(places, rng.choice(counts))}

    def condition():
        return of_place(
            ("{} >= 2", lambda n: n >= 2), ("{} == 0", lambda n: n == 0), ("{} % 2 == 1", lambda n: n % 2 == 1)
        )

    def delay():
        size, place = rng.choice([0.5, 1, 1.5, 2, 3]), rng.choice(places)
        forms = [(str(size), lambda s, t, r: size), (f"0.5 + {place} / 2", lambda s, t, r: 0.5 + s[place] / 2)]
        if chance:
            forms += [
                (f"weibull(2, {size})", lambda s, t, r: r.weibullvariate(size, 2)),
                (f"uniform(0.1, 1 + {place})", lambda s, t, r: r.uniform(0.1, 1 + s[place])),
                ("empirical([1, 2])", lambda s, t, r: r.choice([1, 2])),
            ]
        return Term(*rng.choice(forms))

    def transition(name, priority):
        spec = Spec(name, arcs(0, 1, 1, 1, 2), arcs(0, 1, 1, 1, 2), arcs(0, 0, 0, 0, 1), priority=priority)
        if rng.random() < 0.2:
            spec.inhibitors = {rng.choice(places): constant(rng.randint(1, 3))}
        if rng.random() < 0.1:
            spec.clears = [rng.choice(places)]
        if rng.random() < 0.3:
            on_time = [Term("t >= 2", lambda s, t: t >= 2), Term("t % 4 < 2", lambda s, t: t % 4 < 2)]
            spec.guard = rng.choice([condition(), *on_time])
        if rng.random() < 0.3:
            spec.restarts = rng.sample(names, 2)
        if rng.random() < 0.3:
            spec.sets = {
                "x": rng.choice([Term("x / 2 + p1", lambda s, t: s["x"] / 2 + s["p1"]), Term("t", lambda s, t: t)])
            }
        spec.weight = rng.choice([constant(1), constant(3), of_place(("1 + {}", lambda n: 1 + n))])
        if spec.inputs and rng.random() < 0.2:
            spec.delay = Term("0", lambda s, t, r: 0)
            return spec
        if chance and rng.random() < 0.55:
            spec.scale = rng.choice(
                [constant(0.7), of_place(("0.3 * (1 + {})", lambda n: 0.3 * (1 + n)), ("0.8^{}", lambda n: 0.8**n))]
            )
            spec.shape = rng.choice([(1, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 0.3), (0.2, 0.5, 0.1)])
        else:
            spec.delay = delay()
        spec.servers = rng.choice([1, 1, 2, math.inf if spec.inputs else 3])
        spec.memory = rng.choice(["restart", "restart", "resume", "continue"])
        speeds = ("1 + ({} > 0)", lambda n: 1 + (n > 0)), ("({} < 2) / 2", lambda n: (n < 2) / 2)
        spec.speed = rng.choice([constant(1), constant(1), constant(2), of_place(*speeds)])
        return spec

    priorities = [rng.randint(0, 1) for _ in names] if chance else rng.sample(range(len(names)), len(names))
    return Plain(
        tokens={place: rng.randint(0, 3) for place in places},
        capacities={place: rng.randint(3, 5) for place in places if rng.random() < 0.8},
        transitions=[transition(name, priority) for name, priority in zip(names, priorities, strict=True)],
        watched=condition(),
        stop=of_place(("{} >= 4", lambda n: n >= 4)) if rng.random() < 0.25 else None,
        switches=tuple(range(2, 40, 2)),
    )
