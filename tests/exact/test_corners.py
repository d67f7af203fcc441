"""Nets on which a solver could stop too early, and give a wrong number with tight bounds."""

import math

import pytest
from scipy import integrate, stats

import spnbn as sp

from support import assert_solved, one_step

FIRES = -math.expm1(-1)
PHI = stats.norm.cdf
may_warn = pytest.mark.filterwarnings("ignore:solve did not reach")


def with_factors(keys, **laws):
    net = one_step(**keys)
    for name, law in laws.items():
        net.factor(name, law)
    return net


def over_normal(function, *points):
    return integrate.quad(lambda x: function(x) * stats.norm.pdf(x), -9, 9, points=points, epsabs=1e-14)[0]


@may_warn
@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"rate": "where(abs(up * x - 0.7) < 0.1, 1, 0)"}, FIRES * (PHI(0.8) - PHI(0.6))),
        ({"rate": 1, "guard": "up * x > 4.4"}, FIRES * PHI(-4.4)),
        ({"rate": 1, "guard": "up * x > y + 5"}, FIRES * PHI(-5 / math.sqrt(2))),
        ({"rate": "exp(x)", "guard": "up * x > 3"}, over_normal(lambda x: (x > 3) * -math.expm1(-math.exp(x)), 3)),
        ({"rate": "max(up * x - 3, 0)"}, over_normal(lambda x: -math.expm1(-max(x - 3, 0)), 3)),
        ({"rate": "exp(30 * (x - 4))"}, over_normal(lambda x: -math.expm1(-math.exp(30 * (x - 4))), 3.7, 4, 4.2)),
        (
            {"rate": 1, "guard": "t > x + 4.5"},
            over_normal(lambda x: -math.expm1(-min(max(-3.5 - x, 0), 1)), -4.5, -3.5),
        ),
    ],
)
def test_a_step_or_a_corner_in_a_factors_tail(keys, expected):
    net = with_factors(keys, x="normal(0, 1)", y="normal(0, 1)")
    assert_solved(sp.solve(net, times=[1]), "down", expected, 0.02)


@may_warn
def test_a_corner_in_the_tail_of_two_factors_is_within_the_bounds():
    net = with_factors({"rate": "max(up * x - y - 5, 0)"}, x="normal(0, 1)", y="normal(0, 1)")
    row = sp.solve(net, times=[1])["down"].iloc[-1]
    assert row["low"] <= over_normal(lambda z: -math.expm1(-max(z * 2**0.5 - 5, 0)), 5 / 2**0.5) <= row["high"]


@may_warn
@pytest.mark.parametrize("keys", [{"priority": "x"}, {"guard": "v > 3"}])
def test_a_factor_that_acts_through_a_priority_or_a_variable(keys):
    net = with_factors({"delay": 0, **{"priority": 4} | keys}, x="normal(0, 1)")
    net.variable("v", "x" if "guard" in keys else 0)
    net.transition("rival", "up", delay=0, priority=3)
    assert_solved(sp.solve(net, times=[1]), "down", PHI(-3), 0.02)


@may_warn
def test_a_count_of_shocks_against_an_uncertain_limit():
    net = with_factors({"delay": 0, "guard": "s.count > x"}, x="normal(5, 1)")
    net.shocks("s", rate=3)
    net.measure("far", "down * x > 7")
    result = sp.solve(net, times=[1])
    assert_solved(result, "down", sum(stats.poisson.pmf(k, 3) * PHI(k - 5) for k in range(40)), 1e-4)
    assert_solved(result, "far", sum(stats.poisson.pmf(k, 3) * (PHI(k - 5) - PHI(2)) for k in range(8, 40)), 1e-2)


def test_a_rate_that_is_negative_only_far_out_in_a_tail():
    assert_solved(sp.solve(with_factors({"rate": "k"}, k="normal(1, 0.18)"), times=[1]), "up", math.exp(0.0162 - 1))


@pytest.mark.parametrize(
    ("rate", "measure", "expected"),
    [(4, "1e9 * (s.count >= 25)", 1e9 * stats.poisson.sf(24, 4)), (6, "exp(s.count)", math.exp(6 * (math.e - 1)))],
)
def test_a_measure_that_is_large_beyond_the_cut_in_shocks(rate, measure, expected):
    net = sp.Net()
    net.shocks("s", rate=rate)
    net.measure("m", measure)
    assert_solved(sp.solve(net, times=[1]), "m", expected, 1e-4)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"delay": "gamma(0.05, 1)"}, stats.gamma.cdf(1, 0.05)),
        ({"delay": "weibull(0.1, 1)"}, FIRES),
        ({"rate": "0.1 * t^-0.9"}, FIRES),
        ({"delay": "0.3 + weibull(0.5, 0.7)"}, FIRES),
    ],
)
@may_warn
def test_a_steep_pole(keys, expected):
    assert_solved(sp.solve(one_step(**keys), times=[1]), "down", expected, 1e-4)


@pytest.mark.parametrize(("rate", "hazard"), [("0.005 * t^-0.995", 1), ("0.1 * abs(age - 0.5)^-0.9", 2 * 0.5**0.1)])
def test_a_pole_too_steep_to_resolve_says_so(rate, hazard):
    with pytest.warns(sp.SpnbnWarning, match="did not reach its tolerance"):
        assert_solved(sp.solve(one_step(rate=rate), times=[1]), "down", -math.expm1(-hazard), 0.2)


def test_a_delay_that_may_be_negative():
    with pytest.raises(sp.ModelError, match="negative with probability 0.0013.*low=0"):
        sp.solve(one_step(delay="normal(3, 1)"), until=3)
    assert_solved(sp.solve(one_step(delay="normal(3, 0.5)"), until=3), "down", 0.5, 1e-4)


@pytest.mark.parametrize("integrand", ["up - down", "up - 0.5", "0.1 * up - 0.3 * down / 3"])
def test_an_integral_whose_gains_and_losses_balance_has_no_long_run(integrand):
    net = one_step(rate=1)
    net.transition("repair", "down", "up", rate=1)
    net.measure("m", f"integral({integrand})")
    with pytest.warns(sp.SpnbnWarning, match='"m" is NaN at t = inf'):
        assert math.isnan(sp.solve(net, until=math.inf)["m"]["mean"].item())


@pytest.mark.parametrize(
    "options", [{"method": "semi-markov"}, {"method": "forward"}, {"method": "enrichment", "step": 0.5}]
)
def test_a_net_in_which_nothing_happens(options):
    net = sp.Net()
    net.place("p", 2)
    assert_solved(sp.solve(net, until=1, **options), "p", 2)
