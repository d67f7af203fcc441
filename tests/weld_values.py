"""The weld's exact values, from solvers that are independent of spnbn. See docs/case-studies.md."""

STATES = ("initial", "micro", "circumferential", "radial", "leak", "rupture")
BY_TIME = {
    10: [7.9322e-3, 0.988058, 7.4159e-4, 2.2407e-3, 9.3491e-4, 9.2420e-5],
    80: [3.5919e-3, 0.995832, 2.7469e-4, 7.8531e-5, 1.2436e-5, 2.1002e-4],
}
# The pinned factors, and the values at these points.
UNCERTAIN_POINTS = [("initial", 4), ("initial", 80), ("rupture", 80)]
UNCERTAIN = [
    ({"T": 598.15, "stress": 460}, [0.348602, 3.4943e-3, 2.1007e-4]),
    ({"stress": 460}, [0.348736, 3.4979e-3, 2.1006e-4]),
    ({"T": 598.15}, [0.348624, 3.4948e-3, 2.1007e-4]),
]
BAND = [0.2871, 0.4111]  # the central 95% of P(initial at t = 4), over T
# delta, the states at 80 years, and the chance of a fatal shock.
SHOCKS = [
    (1e-4, [1.07048e-2, 0.966579, 6.4088e-3, 7.3722e-3, 2.3092e-3, 6.6255e-3], 4.5131e-3),
    (0, [1.07747e-2, 0.970892, 6.4524e-3, 7.4327e-3, 2.3279e-3, 2.1202e-3], 0),
]
# eps, and the reliability for each of DELTAS.
DELTAS = (1e-4, 1.5e-4, 2e-4)
GRID = [
    (0.2, [0.993833, 0.991551, 0.989279]),
    (0.3, [0.993374, 0.991136, 0.988907]),
    (0.4, [0.992772, 0.990590, 0.988417]),
]
