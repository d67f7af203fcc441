"""A fatigue crack that grows by Paris' law, with overloads, imperfect inspections and an uncertain material."""

import matplotlib.pyplot as plt

import spnbn as sp

net = sp.Net("crack", time_unit="yr")
net.factor("C", "lognormal(log(5e-12), 0.3)")  # m a cycle, with the stress intensity in MPa sqrt(m)
net.parameter("stress_range", 80)  # MPa
net.parameter("cycles", 1e5)  # a year
net.parameter("interval", 4)  # between inspections
net.variable("a", 1e-3, flow="cycles * C * (1.12 * stress_range * sqrt(pi * a))^3")  # the crack's depth, m

net.place("sound", 1)
net.place("broken")
net.place("inspected")
net.transition("fracture", "sound", "broken", delay=0, guard="a >= 0.02")

# Each overload tears the crack a little further.
net.shocks("overload", rate=0.2, exposed="sound", severity="exponential(1 / 2e-4)", set={"a": "a + severity"})

# An inspection finds a deep crack more often than a shallow one. A repair leaves the initial flaw.
net.parameter("detection", "1 - exp(-(a / 4e-3)^2)")
net.transition("inspect", outputs="inspected", delay="interval")
net.transition("repair", "inspected", delay=0, weight="detection", set={"a": 1e-3})
net.transition("miss", "inspected", delay=0, weight="1 - detection")

net.stop_when("broken")
net.measure("reliability", "never(broken)")
net.measure("repairs", "fired(repair)")
net.defaults(until=40, seed=1)

study = sp.sweep(net, {"interval": [2, 4, 8, sp.inf]}, runs=20_000)
print(study)

figure, axes = plt.subplot_mosaic("RN;PN", figsize=(13, 8), layout="constrained")
sp.plot(study, kind="curves", names="reliability", ax=axes["R"])
sp.plot(sp.replay(net), names=["a", "overload.cumulative", "repair", "miss", "fracture"], ax=axes["P"])
sp.draw(net, fold=True, ax=axes["N"])
figure.savefig("paris_crack.png", dpi=110)
