"""Rare events whose probability is known. Each function gives a net, a condition, a horizon and that probability."""

import math

from scipy import integrate, stats

import spnbn as sp

from support import one_step


def solved(net, condition, until):
    """With the value that `solve` finds, which shares no code with the rare-event methods."""
    twin = net.copy()
    twin.measure("reached", f"ever({condition})")
    return net, condition, until, sp.solve(twin, until=until)["reached"]["mean"].iloc[-1]


def repairable(count, needed, rate, until):
    net = sp.Net("redundant")
    net.place("up", count)
    net.place("down")
    net.transition("fail", "up", "down", rate=f"{rate} * up")
    net.transition("repair", "down", "up", rate=1)
    return solved(net, f"up < {needed}", until)


def weld():
    return sp.load("weld"), "rupture", 80, 2.1002e-4


def weld_with_shocks():
    return solved(sp.load("weld_shocks"), "rupture", 3)


def three_in_parallel():
    return repairable(3, 1, 1.2e-4, 100)


def many_repair_cycles():
    return repairable(4, 1, 2e-3, 1000)


def ten_of_fourteen():
    return repairable(14, 10, 1e-3, 50)


def components():
    net = sp.Net("trains")
    net.place("crew", 1)
    net.component("pump", count=3, rates=1e-4, repair_rate=0.5, crew="crew")
    net.component("valve", count=2, rates=2e-6, repair_rate=1, crew="crew")
    net.block("plant", "series(parallel(pump), parallel(valve))")
    return solved(net, "not plant.up", 50)


def weibull_delay():
    return one_step(delay="weibull(3, 1000)"), "down", 2, -math.expm1(-8e-9)


def lognormal_delay():
    return one_step(delay="lognormal(5, 0.8)"), "down", 2, stats.norm.cdf((math.log(2) - 5) / 0.8)


def ageing_rate():
    return one_step(rate="1e-10 * t^2"), "down", 3, -math.expm1(-9e-10)


def strength_factor():
    net = one_step(rate="where(load > 5.5, 1, 0)")
    net.factor("load", "normal(0, 1)")
    return net, "down", 1, stats.norm.sf(5.5) * -math.expm1(-1)


def three_tails():
    net = one_step(delay=0.5, guard="abs(a) > 5 or b > 5")
    net.factor("a", "normal(0, 1)")
    net.factor("b", "normal(0, 1)")
    return net, "down", 1, 3 * stats.norm.sf(5)


def rate_factor():
    net = one_step(rate="1e-12 * exp(3 * s)")
    net.factor("s", "normal(0, 1)")
    exact = integrate.quad(lambda s: -math.expm1(-1e-12 * math.exp(3 * s)) * stats.norm.pdf(s), -8, 14, epsabs=0)[0]
    return net, "down", 1, exact


def life_factor():
    net = one_step(delay="weibull(2, 1e5 * exp(s))")
    net.factor("s", "normal(0, 1)")
    return net, "down", 1, 1e-10 * math.exp(2)


def queue():
    net = sp.Net("queue")
    net.place("waiting", capacity=18)
    net.transition("arrive", outputs="waiting", rate=0.4)
    net.transition("serve", "waiting", rate=1)
    return solved(net, "waiting >= 18", 60)


def wiener_path():
    net = sp.Net("drift")
    net.variable("x", wiener={"drift": 1, "sigma": 1})
    return net, "x >= 6.5", 1, stats.norm.sf(5.5) + math.exp(13) * stats.norm.cdf(-7.5)


def gamma_path():
    net = sp.Net("wear")
    net.variable("x", gamma={"shape": 2, "scale": 1})
    return net, "x >= 28", 2, stats.gamma(4).sf(28)


def shock_damage():
    net = sp.Net("damage")
    net.variable("damage")
    net.transition("hit", rate=1, set={"damage": "damage + exponential(1)"})
    return net, "damage > 28", 2, sum(stats.poisson(2).pmf(n) * stats.gamma(n).sf(28) for n in range(1, 80))


def late_repair():
    """A repair that outlasts the grace time is forty times as likely as the direct way."""
    net = one_step(rate=1e-3)
    net.place("lost")
    net.transition("repair", "down", "up", rate=1)
    net.transition("give_up", "down", "lost", delay=10)
    net.transition("direct", "up", "lost", rate=1e-9)
    working = 90 / 1.001 + 1e-3 / 1.001**2  # the mean time up, by t = 90
    return net, "lost", 100, 1e-3 * working * math.exp(-10) + 1e-7 / 1.001


def long_life():
    net = one_step(delay="weibull(2, 1)")
    net.place("other")
    net.transition("direct", outputs="other", rate=1e-8)
    return net, "other or (up and t >= 3.5)", 5, math.exp(-(3.5**2)) + 5e-8


def both_tails_of_a_draw():
    net = sp.Net("loads")
    net.variable("x")
    net.transition("load", rate=1, set={"x": "normal(0, 1)"})
    return net, "x > 4.8 or x < -4.3", 5, -math.expm1(-5 * (stats.norm.sf(4.8) + stats.norm.sf(4.3)))


def failing_switch():
    net = one_step(rate=1e-3)
    net.place("lost")
    net.transition("switch", "down", "up", delay=0, weight=1 - 1e-6)
    net.transition("stick", "down", "lost", delay=0, weight=1e-6)
    return net, "lost", 2, -math.expm1(-2e-9)


def three_ways():
    """Paths of one, two and three failures are about as likely as each other."""
    net = sp.Net("three ways")
    for name, count, rate in (("a", 1, 1e-9), ("b", 2, 2e-5), ("c", 3, 6e-4)):
        net.place(name, count)
        net.place(f"{name}_down")
        net.transition(f"fail_{name}", name, f"{name}_down", rate=f"{rate} * {name}")
        net.transition(f"mend_{name}", f"{name}_down", name, rate=1)
    return solved(net, "a == 0 or b == 0 or c == 0", 20)


CASES = [
    weld, weld_with_shocks, three_in_parallel, many_repair_cycles, ten_of_fourteen, components, weibull_delay,
    lognormal_delay, ageing_rate, strength_factor, three_tails, rate_factor, life_factor, queue,
    wiener_path, gamma_path, shock_damage,
    late_repair, long_life, failing_switch, three_ways,
]  # fmt: skip
