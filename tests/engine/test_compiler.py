import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose
from scipy import special

from bayesgarch import InputError
from bayesgarch.engine import Kernel, LaneKernel, on_arrays
from bayesgarch.engine.unroll import unroll

EDGES = [0.0, -0.0, np.inf, -np.inf, np.nan, 1.0, -1.0, 5e-324, 1e-310, 1e308]
either_layout = pytest.mark.parametrize("layout", [Kernel, LaneKernel])


@pytest.mark.parametrize(
    ("ours", "theirs", "values"),
    [
        (pt.log, np.log, np.r_[np.geomspace(1e-300, 1e300, 5001), np.linspace(0.5, 2, 5001)]),
        (pt.exp, np.exp, np.r_[np.linspace(-708, 709, 5001), np.linspace(-1, 1, 5001), 800, -800]),
        (pt.log1p, np.log1p, np.r_[np.geomspace(1e-20, 1e20, 501), -np.geomspace(1e-20, 1, 501)]),
        (pt.sigmoid, special.expit, np.linspace(-700, 700, 501)),
        (pt.softplus, lambda x: np.logaddexp(0, x), np.linspace(-700, 700, 501)),
        (pt.tanh, np.tanh, np.linspace(-5, 5, 51)),
        (pt.erfc, special.erfc, np.linspace(-5, 5, 51)),
    ],
)
def test_elementary_functions_match_numpy_at_the_edges_too(ours, theirs, values):
    values = np.r_[values, EDGES]
    with np.errstate(all="ignore"):
        assert_allclose(on_arrays(ours, values), theirs(values), rtol=1e-15, atol=1e-323)


@pytest.mark.parametrize("exponent", [-2.5, -1, 0, 0.5, 3, 1.37])
def test_powers_match_numpy(exponent):
    values = np.geomspace(1e-3, 1e3, 21)
    assert_allclose(on_arrays(lambda x: x ** np.float64(exponent), values), values**exponent, 1e-14)


def tangled(state, x, y, a, b, maths):
    """Three states: one that feeds back through the others, a pure lag, and a lag of a lag."""
    level = a * maths.tanh(state["level"] + b * state["older"]) + x * state["lag"] + y
    return {"level": level, "lag": x * b, "older": state["level"]}


def plain_loop(a, b, x, y):
    state, total = {"level": a * x.mean(), "lag": 0.3, "older": b}, 0.0
    for today in zip(x, y, strict=True):
        total += np.sin(state["level"]) * state["lag"]
        state = tangled(state, *today, a, b, np)
    return total + state["level"] ** 2


@pytest.mark.slow
@either_layout
@pytest.mark.parametrize("days", [1, 2, 7, 8, 9, 100])
def test_several_states_and_inputs_match_a_plain_loop_and_its_differences(days, layout):
    a, b, x, y = pt.dscalar(), pt.dscalar(), pt.dvector(), pt.dvector()
    paths, last = unroll(
        lambda state, day: tangled(state, day["x"], day["y"], a, b, pt),
        {"level": a * x.mean(), "lag": 0.3, "older": b},
        {"x": x, "y": y},
    )
    total = (pt.sin(paths["level"]) * paths["lag"]).sum() + last["level"] ** 2
    kernel = layout([a, b], [x, y], [total, *pt.grad(total, [a, b])], pt.grad(total, [x, y]))

    point = np.r_[0.7, -0.4, np.random.default_rng(days).normal(size=2 * days)]
    scalars, series = kernel(point[:2], point[2:].reshape(2, days))

    def expected(at):
        return plain_loop(*at[:2], *at[2:].reshape(2, days))

    slopes = [(expected(point + h) - expected(point - h)) / 2e-6 for h in 1e-6 * np.eye(len(point))]
    assert_allclose(scalars[0], expected(point), rtol=1e-12)
    assert_allclose(np.r_[scalars[1:], series.ravel()], slopes, rtol=1e-6, atol=1e-7)


def linear(state, x, a, b):
    """A level whose slope varies by day, and a second state that it drives."""
    return {"level": a * x * state["level"] + b, "trail": b * state["trail"] + state["level"] ** 2}


@pytest.mark.parametrize("days", [1, 7, 8, 9, 16, 17, 100])
def test_linear_recursions_match_a_plain_loop_across_the_ends_of_blocks(days):
    def total_of(a, b, x):
        state, total = {"level": a, "trail": 1.0}, 0.0
        for today in x:
            total += today * state["trail"]
            state = linear(state, today, a, b)
        return total + state["level"]

    a, b, x = pt.dscalar(), pt.dscalar(), pt.dvector()
    paths, last = unroll(
        lambda state, day: linear(state, day["x"], a, b), {"level": a, "trail": 1.0}, {"x": x}
    )
    total = (x * paths["trail"]).sum() + last["level"]
    kernel = Kernel([a, b], [x], [total, *pt.grad(total, [a, b])], [pt.grad(total, x)])
    point = np.r_[0.7, -0.4, np.random.default_rng(days).normal(size=days)]
    scalars, series = kernel(point[:2], point[None, 2:])

    nudged = point + 1e-30j * np.eye(len(point))
    slopes = [total_of(*at[:2], at[2:]).imag / 1e-30 for at in nudged]
    assert_allclose(scalars[0], total_of(*point[:2], point[2:]), rtol=1e-12)
    assert_allclose(np.r_[scalars[1:], series[0]], slopes, rtol=1e-10, atol=1e-13)


@pytest.mark.parametrize("memory", [0.5, 0.99, 1.0, np.nan])
@pytest.mark.parametrize("days", [799, 800, 1003])
def test_a_nonlinear_recursion_matches_a_plain_loop_even_if_it_never_forgets(days, memory):
    def step(state, x, a, maths):
        news = x / maths.sqrt(1 + state["level"] ** 2)
        return {"level": a * state["level"] + 0.01 * state["news"], "news": news}

    a, x, state = pt.dscalar(), pt.dvector(), {"level": 1.0, "news": 0.0}
    paths, last = unroll(lambda state, day: step(state, day["x"], a, pt), state, {"x": x})
    values = np.random.default_rng(days).normal(size=days)
    end, path = Kernel([a], [x], [last["level"]], [paths["level"]])([memory], values[None])

    levels = []
    for today in values:
        levels.append(state["level"])
        state = step(state, today, memory, np)
    assert_allclose(np.r_[path[0], end], [*levels, state["level"]], rtol=1e-12, atol=1e-15)


@pytest.mark.parametrize(
    "odd", [[], [0], [np.inf], [np.nan], [-1], [-np.inf], [0, np.inf], [0, -1]]
)
@pytest.mark.parametrize("days", [2, 8, 1003])
def test_a_sum_of_logs_neither_overflows_nor_hides_an_odd_term(days, odd):
    x, rng = pt.dvector(), np.random.default_rng(days)
    values = 10 ** rng.uniform(-200, 307, days)
    values[rng.choice(days, len(odd), replace=False)] = odd
    ours = Kernel([], [x], [pt.log(x).sum()])(np.empty(0), values[None])[0]
    with np.errstate(all="ignore"):
        assert_allclose(ours, np.log(values).sum(), rtol=1e-14)


def test_what_cannot_be_compiled_is_named():
    x = pt.dvector()
    with pytest.raises(InputError, match=r"cannot run .*Cum"):
        Kernel([], [x], [], [pt.cumsum(x)])


def test_a_step_that_changes_its_states_is_refused():
    with pytest.raises(InputError, match="same states"):
        unroll(lambda state, day: {"other": day["x"]}, {"level": 0.0}, {"x": pt.dvector()})
