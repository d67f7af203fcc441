"""The sugar plant's three curves: the crystallizers alone, with the bearing, and with its shocks too."""

import spnbn as sp

# The paper gives the crystallizers no unit of time. We take hours, and state the bearing in those.
bearing = sp.load("bearing", parameters={"week": 168})
bearing.time_unit = "h"

plant = sp.Net("sugar plant", time_unit="h")
plant.include("crystallizers", sp.load("crystallizers"), up="system.up")
plant.include("bearing", bearing)
plant.system("series(crystallizers, bearing)", measures=["reliability"])

cases = {
    "units alone": {"bearing.limit": sp.inf},
    "with the bearing": {"bearing.with_shocks": 0},
    "and its shocks": {},
}
study = sp.sweep(plant, cases, times=range(0, 2401, 8), runs=50_000, seed=1)
print(study.at("reliability", 2000))
results = study.results
sp.plot(results, "sugar_plant.png", names="reliability")
