"""Stop a replication that would never end: a loop at one instant, or an explosion of firings."""

import math

from spnbn.engine.faults import Scene
from spnbn.errors import quoted
from spnbn.model.settings import Settings

_FIRST_LOOK = 1 << 19
_LOOP_EVENTS = 1 << 21
_EXPLOSION_EVENTS = 1 << 23
_DOUBLINGS = 13  # a replication may need 2^13 times the events it has had so far


class RunawayGuard:
    """Looks at a long replication each time that its count of events has doubled."""

    def __init__(self, settings: Settings) -> None:
        self.limit, self.until = settings.max_firings, settings.until
        self.first_pause = _FIRST_LOOK if self.limit is None else min(_FIRST_LOOK, self.limit // 2)
        self._looks: list[Scene] = []

    def check(self, scene: Scene) -> int:
        """Raise if the replication runs away. Otherwise, the count of events at which to look again."""
        if self._looks and self._looks[0].run != scene.run:
            self._looks = []
        if self.limit is not None and scene.events > self.limit:
            raise scene.error(f"more than max_firings = {self.limit:,} firings", self._busiest(scene))
        if scene.events >= self._next_look():
            scene.state  # noqa: B018 (read it before the kernel goes on)
            if self.limit is None:
                self._judge(scene)
            self._looks.append(scene)
        return self._next_look() if self.limit is None else min(self._next_look(), self.limit + 1)

    def _next_look(self) -> int:
        return max(2 * self._looks[-1].events, 1) if self._looks else self.first_pause

    def _judge(self, scene: Scene) -> None:
        allow = "if it does end, allow it with max_firings="
        if scene.events >= _LOOP_EVENTS and scene.now == self._looks[-1].now and not self._drains(scene):
            raise scene.error("an endless loop of firings in which no time passes", f"{self._busiest(scene)}; {allow}")
        if scene.events < _EXPLOSION_EVENTS or self._drains(scene):
            return
        if self.until == math.inf:
            problem = f"with until=inf the net must stop, but it still runs after {scene.events:,} events"
            raise scene.error(problem, f"{self._busiest(scene)}; add a stop_when, or {allow}")
        # Each doubling takes twice the time at a steady pace, the same time in exponential growth, and so on.
        last, before = scene.now - self._looks[-1].now, self._looks[-1].now - self._looks[-2].now
        ratio = min(last / before, 4.0) if before > 0 else 2.0
        if sum(last * ratio**doubling for doubling in range(1, _DOUBLINGS + 1)) < self.until - scene.now:
            problem = f"an explosion of firings: {scene.events:,} so far, and at this pace the horizon is out of reach"
            raise scene.error(problem, f"{self._busiest(scene)}; {allow}")

    def _drains(self, scene: Scene) -> bool:
        """Whether the firings use up a place, soon enough to wait for."""
        before = self._looks[-1].state
        return any(
            0 < tokens < 64 * (before[leaf] - tokens) and before[leaf] - tokens > scene.events / 64
            for leaf, tokens in scene.state.items()
            if leaf.op == "place"
        )

    def _busiest(self, scene: Scene) -> str:
        recent = scene.firings - (self._looks[-1].firings if self._looks else 0)
        busy = [index for index in (-recent).argsort(kind="stable")[:8] if recent[index] > recent.max() / 100]
        if not busy:
            return "a condition on t or on a moving variable keeps changing"
        return f"the transitions that keep firing are {quoted(scene.program.transitions[index].name for index in busy)}"
