"""Stochastic Petri nets with time-dependent physics rates and Bayesian-network factors, for ageing components."""

from math import inf, pi

from spnbn.engine.replay import replay
from spnbn.engine.simulate import extend, simulate
from spnbn.errors import FileError, ModelError, SimulationError, SolverError, SpnbnError, SpnbnWarning
from spnbn.exact.check import check
from spnbn.exact.reachability import reachability
from spnbn.exact.solve import solve
from spnbn.fitting.degradation import fit_degradation
from spnbn.fitting.lives import fit_life
from spnbn.formats.files import load, save
from spnbn.formula.expression import Formula
from spnbn.formula.functions import (
    abs,
    age,
    average,
    beta,
    ceil,
    cos,
    empirical,
    erf,
    erlang,
    ever,
    exp,
    expm1,
    exponential,
    fired,
    first,
    floor,
    function,
    gamma,
    integral,
    interp,
    interp2,
    log,
    log1p,
    log10,
    logistic,
    lognormal,
    max,
    min,
    mixture,
    never,
    normal,
    pareto,
    sign,
    sin,
    sqrt,
    t,
    tanh,
    throughput,
    tokens,
    triangular,
    uniform,
    weibull,
    where,
)  # fmt: skip
from spnbn.model.net import Net
from spnbn.reading.table import read_table
from spnbn.render.draw import draw
from spnbn.render.plot import plot
from spnbn.render.report import report
from spnbn.results.result import Result
from spnbn.studies.importance import importance
from spnbn.studies.propagate import propagate
from spnbn.studies.rare.rare_event import rare_event
from spnbn.studies.sensitivity import sensitivity
from spnbn.studies.sequences import failure_sequences
from spnbn.studies.sweep import sweep
from spnbn.studies.update import update
from spnbn.version import __version__

__all__ = [  # noqa: RUF022 (grouped by use)
    "Net", "Result", "Formula", "simulate", "extend", "replay", "solve", "check", "reachability",
    "propagate", "sensitivity", "sweep", "update", "rare_event",
    "importance", "failure_sequences", "fit_degradation", "fit_life",
    "load", "save", "read_table", "draw", "plot", "report", "__version__",
    "SpnbnError", "ModelError", "SimulationError", "SolverError", "FileError", "SpnbnWarning",
    "t", "age", "pi", "inf", "tokens", "function", "where", "min", "max", "abs", "floor", "ceil", "sign", "sqrt",
    "exp", "expm1", "log", "log1p", "log10", "sin", "cos", "tanh", "erf", "interp", "interp2",
    "exponential", "weibull", "gamma", "erlang", "lognormal", "normal", "uniform", "triangular", "beta", "logistic",
    "pareto", "empirical", "mixture",
    "ever", "never", "first", "integral", "average", "fired", "throughput",
]  # fmt: skip
