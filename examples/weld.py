"""Build the reactor weld in Python, and compare it with the papers and the exact solution."""

import pandas as pd

import spnbn as sp
from spnbn import age

net = sp.Net("weld", time_unit="yr")
initial = net.place("initial", 1)
micro, circumferential, radial, leak, rupture = map(
    net.place, ["micro", "circumferential", "radial", "leak", "rupture"]
)
b, tau, v = net.parameter("b", 2), net.parameter("tau", 4), net.parameter("v", 9.46)


def growth(depth, share):
    """The rate at which a micro-crack reaches a depth in mm, if that share of them ever do."""
    return sp.where(age > depth / v, depth * share / (v * age**2 * (1 - share * (1 - depth / (age * v)))), 0)


net.transition("initiate", initial, micro, rate=b / tau * (age / tau) ** (b - 1))
net.transition("grow_circumferential", micro, circumferential, rate=growth(10, 0.001))
net.transition("grow_radial", micro, radial, rate=growth(10, 0.009))
net.transition("penetrate", radial, leak, rate=sp.where(age > (20 - 10) / v, 1 / age, 0))
net.transition("rupture_circumferential", circumferential, rupture, rate=1e-5)
net.transition("rupture_leak", leak, rupture, rate=2e-2)
for state, rate in {micro: 1e-3, circumferential: 2e-2, radial: 2e-2, leak: 0.8}.items():
    net.transition(f"repair_{state.name}", state, initial, rate=rate)
net.measure("reliability", sp.never(rupture))

result = sp.simulate(net, until=80, runs=1_000_000, seed=1)

table = pd.DataFrame([result[state].loc[80] for state in net.places], index=net.places)
table["exact"] = [3.5919e-3, 0.995832, 2.7469e-4, 7.8531e-5, 1.2436e-5, 2.1002e-4]
table["Li 2012"] = [3.6e-3, 0.9958, 2.72e-4, 7.78e-5, 1.18e-5, 2.07e-4]
table["Lin 2015"] = [3.52e-3, 0.9959, 3.05e-4, 1.00e-4, 1.30e-5, 2.06e-4]
print("State probabilities at 80 years", table.to_string(float_format="{:.5g}".format), sep="\n")
sp.plot(result, "weld.png")
