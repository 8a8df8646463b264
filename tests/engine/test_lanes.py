"""Many sets of scalars at once, and the threads that share them."""

import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special
from threadpoolctl import threadpool_info, threadpool_limits

import bayesgarch as bg
from bayesgarch.engine import LaneKernel, kernel, on_arrays
from bayesgarch.engine.unroll import unroll
from bayesgarch.support import threads


def step(level, x, a, maths):
    return maths.log(1 + maths.exp(a * level) * x**2)


@pytest.fixture(scope="module")
def compiled():
    a, b, x = pt.dscalar(), pt.dscalar(), pt.dvector()
    paths, last = unroll(
        lambda state, day: {"level": step(state["level"], day["x"], a, pt)},
        {"level": b * x.mean()},
        {"x": x},
    )
    total = pt.log(1 + paths["level"] ** 2).sum() + pt.gammaln(b)
    return LaneKernel([a, b], [x], [total, last["level"]], [paths["level"] * b])


def given(count, days):
    rng = np.random.default_rng(count)
    return rng.uniform(0.1, 0.6, (count, 2)), rng.normal(size=(1, days))


@pytest.mark.parametrize("count", [1, 7, 8, 9, 30])
def test_each_lane_matches_a_plain_loop(compiled, count):
    scalars, series = given(count, 23)
    found, paths = compiled(scalars, series)
    for row, (a, b) in enumerate(scalars):
        levels = [b * series.mean()]
        for x in series[0]:
            levels.append(step(levels[-1], x, a, np))
        total = np.log1p(np.square(levels[:-1])).sum() + special.gammaln(b)
        assert_allclose(found[row], [total, levels[-1]], rtol=1e-12)
        assert_allclose(paths[row, 0], b * np.array(levels[:-1]), rtol=1e-12)


def test_a_lane_is_not_touched_by_its_neighbours(compiled):
    scalars, series = given(9, 50)
    alone = compiled(scalars[3], series)
    scalars[[2, 4]] = [np.nan, 1], [1e9, np.inf]
    for together, expected in zip(compiled(scalars, series), alone, strict=True):
        assert_array_equal(together[3], expected)


def test_as_many_threads_run_as_are_asked_for_and_change_no_bit(compiled, monkeypatch):
    counts, found = [], []
    monkeypatch.setattr(kernel, "_WORTH_A_THREAD", 1)
    monkeypatch.setattr(
        kernel, "in_parallel", lambda job, n: (counts.append(n), threads.in_parallel(job, n))
    )
    for asked in ("1", "3"):
        monkeypatch.setenv(threads.VARIABLE, asked)
        found.append(compiled(*given(61, 40)))
    with threads.limited_to(2):
        found.append(compiled(*given(61, 40)))
    assert counts == [1, 3, 2]
    for other in found[1:]:
        for ours, expected in zip(other, found[0], strict=True):
            assert_array_equal(ours, expected)


def test_a_scheduler_limits_the_threads_and_a_wrong_number_is_refused(monkeypatch):
    monkeypatch.delenv(threads.VARIABLE, raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    assert threads.thread_limit() == 5
    for wrong in ("0", "-2", "all", "1.5"):
        monkeypatch.setenv(threads.VARIABLE, wrong)
        with pytest.raises(bg.InputError, match=threads.VARIABLE):
            threads.thread_limit()


def scaled(x, a, b):
    return pt.gammaln(a) * x + b


@pytest.mark.parametrize(
    "shapes", [[(5, 9), (5, 1), ()], [(9,), (5, 1), (5, 9)], [(5, 3), (3,), ()]]
)
def test_columns_broadcast_as_in_numpy(shapes):
    x, a, b = (np.random.default_rng(1).uniform(1, 4, shape) for shape in shapes)
    assert_allclose(on_arrays(scaled, x, a, b=b), special.gammaln(a) * x + b, rtol=1e-14)


def test_matrix_products_get_their_threads_back_when_the_last_fit_ends():
    def allowed():
        return min(each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas")

    with threadpool_limits(2, "blas"):
        before = allowed()
        with threads.serial_blas:
            with threads.serial_blas:
                pass
            assert allowed() == 1
        assert allowed() == before
