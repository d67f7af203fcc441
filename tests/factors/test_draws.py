"""Draws of the factors, with and without evidence, against closed forms and pgmpy's exact inference."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import spnbn as sp

from support import SIGMAS, assert_probability, assert_share, one_step

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from pgmpy.base import DAG
    from pgmpy.factors.continuous import LinearGaussianCPD
    from pgmpy.factors.discrete import TabularCPD
    from pgmpy.inference import VariableElimination
    from pgmpy.models import DiscreteBayesianNetwork, DynamicBayesianNetwork, LinearGaussianBayesianNetwork
    from pgmpy.readwrite import BIFWriter, NETWriter, XDSLWriter, XMLBIFWriter

N = 100_000


def net_of(model=None, **factors):
    net = sp.Net()
    net.place("p")
    if model is not None:
        net.factors_from(model)
    for name, keys in factors.items():
        net.factor(name, **keys if isinstance(keys, dict) else {"distribution": keys})
    return net


def assert_moments(sample, mean, sd):
    assert abs(sample.mean() - mean) <= SIGMAS * sd / np.sqrt(len(sample))
    assert sample.std() == pytest.approx(sd, rel=SIGMAS / np.sqrt(len(sample)))


def random_network(seed):
    rng = np.random.default_rng(seed)
    sizes = dict(zip("ABCDEFG", rng.integers(2, 5, 7).tolist(), strict=True))
    labels = {name: [f"s{index}" for index in rng.permutation(size)] for name, size in sizes.items()}
    model = DiscreteBayesianNetwork()
    model.add_nodes_from(sizes)
    for index, name in enumerate(sizes):
        parents = rng.permutation(list(sizes)[:index])[:3].tolist()
        cards = [sizes[parent] for parent in parents]
        table = rng.dirichlet(np.ones(sizes[name]), int(np.prod(cards))).T
        model.add_edges_from((parent, name) for parent in parents)
        model.add_cpds(
            TabularCPD(name, sizes[name], table, parents, cards, {key: labels[key] for key in (name, *parents)})
        )
    return model


def assert_joint(draws, model, evidence, pairs):
    for pair in pairs:
        exact = VariableElimination(model).query(list(pair), evidence, show_progress=False)
        shares = draws.value_counts(list(pair), normalize=True)
        for states in itertools.product(*(exact.state_names[name] for name in pair)):
            assert_share(shares.get(states, 0), exact.get_value(**dict(zip(pair, states, strict=True))), len(draws))


@pytest.mark.parametrize(("seed", "evidence"), [(1, {}), (2, {"G": "s0"}), (3, {"B": "s1", "F": "s0", "G": "s1"})])
def test_a_discrete_network_against_pgmpy(seed, evidence):
    model = random_network(seed)
    net = net_of(model)
    draws = net.sample_factors(N, seed=1, evidence=evidence)
    assert_joint(draws, model, evidence, ["AC", "DE", "AE"])
    assert all((draws[name] == state).all() for name, state in evidence.items())
    back = net.bayesian_network()
    assert isinstance(back, DiscreteBayesianNetwork)
    assert back.check_model()
    assert all(back.get_cpds(name) == model.get_cpds(name) for name in model)


@pytest.mark.parametrize("writer", [BIFWriter, XMLBIFWriter, NETWriter, XDSLWriter])
def test_a_network_file(writer, tmp_path):
    model = DiscreteBayesianNetwork([("A", "C"), ("B", "C")])
    states = {"A": ["lo", "hi"], "B": ["x", "y", "z"], "C": ["no", "yes"]}
    column = np.array([0.1, 0.2, 0.3, 0.6, 0.7, 0.9])
    model.add_cpds(
        TabularCPD("A", 2, [[0.3], [0.7]], state_names=states),
        TabularCPD("B", 3, [[0.2], [0.3], [0.5]], state_names=states),
        TabularCPD("C", 2, [column, (1 - column).round(1)], ["A", "B"], [2, 3], states),
    )
    path = tmp_path / "network.txt"
    writer(model).write(str(path))
    path.write_text(path.read_text().rstrip().replace("\n", "  \n"))  # pgmpy's own BIF reader would drop tables
    assert_joint(net_of(path).sample_factors(N, seed=1), model, {}, ["AC", "BC"])


def gaussian_network():
    model = LinearGaussianBayesianNetwork([("a", "b"), ("a", "c"), ("b", "c")])
    model.add_cpds(
        LinearGaussianCPD("a", [1], 2),
        LinearGaussianCPD("b", [-1, 0.5], 1, ["a"]),
        LinearGaussianCPD("c", [3, 2, -1], 0.01, ["b", "a"]),
    )
    return model


@pytest.mark.parametrize("evidence", [{}, {"c": 9.0}, {"b": 2.0}])
def test_a_linear_gaussian_network_against_pgmpy(evidence):
    model = gaussian_network()
    mean, covariance = model.to_joint_gaussian()
    for index, value in (("abc".index(name), value) for name, value in evidence.items()):
        gain = covariance[index] / covariance[index, index]
        mean, covariance = mean + gain * (value - mean[index]), covariance - np.outer(gain, covariance[index])
    net = net_of(model)
    draws = net.sample_factors(N, seed=1, evidence=evidence)[list("abc")].to_numpy()
    for weights in np.array([[1, 0, 0], [0, 1, 1], [1, -2, 1]]):
        assert_moments(draws @ weights, mean @ weights, np.sqrt(weights @ covariance @ weights))
    np.testing.assert_allclose(net.bayesian_network().to_joint_gaussian()[1], model.to_joint_gaussian()[1])


def test_small_gaussians_are_not_rounded_away():
    model = LinearGaussianBayesianNetwork()
    model.add_node("k")
    model.add_cpds(LinearGaussianCPD("k", [1e-4], 2e-5))
    assert_moments(net_of(model).sample_factors(N, seed=1)["k"], 1e-4, 2e-5)


@pytest.mark.parametrize("states", [[1, 2], [1, 0], ["2", "1"], ["a", "b"], [True, False]])
def test_state_labels_are_not_positions(states):
    copy = {states[0]: [0, 1], states[1]: [1, 0]}
    net = net_of(X={"states": states, "table": [0.3, 0.7]}, Y={"states": states[::-1], "parents": "X", "table": copy})
    net.measure("same", "X == Y")
    net.measure("is_first", f"X == {states[0]!r}")
    result = sp.simulate(net, until=0, runs=10_000, seed=1, keep=True)
    assert (result.samples["X"] == result.samples["Y"]).all()
    assert result["same"]["mean"].item() == 1
    assert_probability(result, "is_first", 0.3)


def test_evidence_keeps_its_weights():
    net = one_step(rate="where(heat == 'hot', 0.1, 0.01)")
    net.factor("heat", states=["hot", "cool"], table=[0.2, 0.8])
    net.factor("alarm", states=["on", "off"], parents=["heat"], table={"hot": [0.7, 0.3], "cool": [0.1, 0.9]})
    net.measure("hot", "heat == 'hot'")
    result = sp.simulate(net, until=10, runs=N, seed=1, evidence={"alarm": "on"})
    assert_probability(result, "hot", 0.636364)
    assert_probability(result, "down", 0.436863)
    assert_probability(sp.simulate(net, until=10, runs=N, seed=1, parameters={"alarm": "on"}), "hot", 0.2)


MODE = {"states": ["base", "peak"], "table": [0.7, 0.3]}
MIXED = {"mode": MODE, "T": "normal(where(mode == 'base', 590, 610), 5)"}


def test_a_continuous_child_of_a_discrete_node():
    net = net_of(**MIXED)
    draws = net.sample_factors(N, seed=1)
    assert_moments(draws["T"], 596, np.sqrt(25 + 0.21 * 400))
    assert_share((draws["T"] > 610).mean(), 0.150022, N)
    network = net.bayesian_network()
    assert isinstance(network, DAG)
    assert list(network.edges) == [("mode", "T")]
    assert (network.get_cpds("T").formula, network.get_cpds("mode").values.tolist()) == (MIXED["T"], [0.7, 0.3])
    assert network.simulate(50, seed=1).equals(draws.iloc[:50])


@pytest.mark.parametrize(
    ("more", "evidence", "likelihood"),
    [
        ({}, {"T": 602}, lambda mean: stats.norm.pdf(602, mean, 5)),
        ({}, {"T": (598, 603)}, lambda mean: np.diff(stats.norm.cdf([598, 603], mean, 5)).item()),
        ({"gauge": "T + normal(0, 3)"}, {"gauge": 602}, lambda mean: stats.norm.pdf(602, mean, np.sqrt(34))),
        ({"twice": "2 * T"}, {"twice": (1204, np.inf)}, lambda mean: stats.norm.sf(602, mean, 5)),
    ],
)
def test_evidence_on_a_continuous_node(more, evidence, likelihood):
    draws = net_of(**MIXED, **more).sample_factors(N, seed=1, evidence=evidence)
    peak = 0.3 * likelihood(610)
    assert_share((draws["mode"] == "peak").mean(), peak / (peak + 0.7 * likelihood(590)), N)
    ((name, seen),) = evidence.items()
    assert draws[name].between(np.min(seen), np.max(seen)).all()


def test_evidence_on_a_law_with_an_atom():
    net = net_of(z="uniform(0, 1)", y="mixture([z, 1 - z], [0, exponential(1)])")
    for seen, mean in ((0, 2 / 3), (1, 1 / 3)):
        assert_moments(net.sample_factors(N, seed=1, evidence={"y": seen})["z"], mean, np.sqrt(1 / 18))


def test_an_atom_on_a_limit_counts():
    draws = net_of(x="0.1 * empirical([1, 2, 3, 4])").sample_factors(N, seed=1, evidence={"x": (0.1, 0.3)})
    assert_moments(draws["x"], 0.2, np.sqrt(0.02 / 3))


def test_a_rare_peak_of_the_likelihood_is_not_overlooked():
    net = net_of(z="lognormal(0, 1)", y="mixture([0.9, 0.1], [normal(z, 0.01), uniform(0, 1000)])")
    with pytest.raises(sp.ModelError, match="so unlikely"):
        net.sample_factors(10, seed=1, evidence={"y": 100})


def test_a_conjugate_posterior():
    net = net_of(k="gamma(3, 0.5)", life1="exponential(k)", life2="exponential(k)", other="normal(k, 1)")
    draws = net.sample_factors(N, seed=1, evidence={"life1": 2, "life2": (3, np.inf)})
    posterior = stats.gamma(4, scale=1 / 7)
    assert stats.kstest(draws["k"], posterior.cdf).pvalue > 1e-5
    assert_moments(draws["other"], posterior.mean(), np.sqrt(1 + posterior.var()))
    assert_share((draws["life2"] > 4).mean(), integrate.quad(lambda k: np.exp(-k) * posterior.pdf(k), 0, 20)[0], N)


@pytest.mark.parametrize(
    ("evidence", "message"),
    [
        ({"mode": "base", "copy": "peak"}, "evidence mode = base, copy = peak is impossible"),
        ({"u": 3}, "evidence u = 3 is impossible"),
        ({"v": 9}, "evidence v = 9 is impossible, or so unlikely"),
        ({"mod": "base"}, 'did you mean "mode"'),
        ({"mode": "paek"}, 'did you mean "peak"'),
        ({"u": "hot"}, "expected a number"),
    ],
)
def test_bad_evidence(evidence, message):
    copy = {"states": ["base", "peak"], "parents": "mode", "table": [[1, 0], [0, 1]]}
    with pytest.raises(sp.ModelError, match=message):
        sp.simulate(net_of(mode=MODE, copy=copy, u="uniform(0, 1)", v="uniform(u, 2)"), until=1, evidence=evidence)


class OwnSampler(DiscreteBayesianNetwork):
    def simulate(self, n_samples, seed=None):
        load = np.random.default_rng(seed).normal(5, 1, n_samples)
        return pd.DataFrame({"load": load, "level": np.where(load + np.random.normal(0, 1, n_samples) > 5, "hi", "lo")})  # noqa: NPY002


def test_a_model_with_a_sampler_of_its_own():
    model, before = OwnSampler(), np.random.get_state()[1].copy()  # noqa: NPY002
    net = net_of(model, wear="normal(load, 1)")
    draws = net.sample_factors(20_000, seed=1)
    assert_moments(draws["wear"], 5, np.sqrt(2))
    assert draws.iloc[:100].equals(net.sample_factors(100, seed=1))
    given = net.sample_factors(5000, seed=1, evidence={"level": "hi"})
    assert_moments(given["load"], 5 + 1 / np.sqrt(np.pi), np.sqrt(1 - 1 / np.pi))
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002
    assert net_of(model).bayesian_network() is model


def test_a_dynamic_network_goes_through_its_sampler():
    model = DynamicBayesianNetwork([(("X", 0), ("Y", 0)), (("X", 0), ("X", 1))])
    model.add_cpds(
        TabularCPD(("X", 0), 2, [[0.2], [0.8]]),
        TabularCPD(("Y", 0), 2, [[1, 0], [0, 1]], [("X", 0)], [2]),
        TabularCPD(("X", 1), 2, [[0.9, 0.5], [0.1, 0.5]], [("X", 0)], [2]),
    )
    model.initialize_initial_state()
    assert_share(net_of(model).sample_factors(8000, seed=1)["X_1"].mean(), 0.2 * 0.1 + 0.8 * 0.5, 8000)


def test_faults_that_pgmpy_lets_through():
    loose = DiscreteBayesianNetwork([("a", "b")])
    loose.add_cpds(TabularCPD("a", 2, [[0.5], [0.5]]), TabularCPD("b", 2, [[0.5, 0.505], [0.5, 0.5]], ["a"], [2]))
    with pytest.raises(sp.ModelError, match='factor "b": table: a = 1: .* sum to 1.005'):
        sp.check(net_of(loose))
    negative = gaussian_network()
    negative.get_cpds("a").std = -2
    with pytest.raises(sp.ModelError, match='factor "a": .*sd must be positive'):
        sp.check(net_of(negative))
    with pytest.raises(sp.ModelError, match='node "a": it has no CPD'):
        net_of(DiscreteBayesianNetwork([("a", "b")]))


def test_a_bad_parameter_from_a_parent():
    with pytest.raises(sp.ModelError, match=r'factor "b": normal\(mean=0, sd=-.*sd must be positive .*given a = -'):
        sp.check(net_of(a="normal(1, 1)", b="normal(0, a)"))
