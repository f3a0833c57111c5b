"""Compiled code is shared between graphs that differ only in their numbers, and no number is left behind in it."""

import numpy as np
import pytest
import tensorflow as tf

import pide_keras as pk
from experiments.benchmark import outside
from pide_keras import kernels
from pide_keras.programs import functions
from pide_keras.programs.compiling import compiled
from pide_keras.recipes.fast import budget
from tests.problems import problem

X = tf.constant([0.5, 1.0, 2.0])


def run(function):
    """The result, and how many programs were new."""
    before = len(kernels._compilations)
    result = kernels.graph(compiled(function))(X)
    return result.numpy(), len(kernels._compilations) - before


def looping(rate, table, cap=3.0, power=2):
    weight, exact = tf.Variable(rate + 1), tf.constant(rate, tf.float64)
    nested = tf.function(lambda x: x * rate, autograph=False)

    def step(n, x):
        x = nested(x) ** power / 7 + tf.gather(np.float32(table), n) * weight + tf.cast(exact, x.dtype)
        return n + 1, tf.cond(n > 0, lambda: tf.minimum(x, cap), lambda: x + rate * kernels.exp(-x))

    return lambda x: tf.while_loop(lambda n, x: n < 3, step, (0, x))[1]


def test_other_numbers_reuse_the_code_and_give_their_own_result():
    run(looping(0.3, [0.1, 0.2, 0.3]))
    function = looping(0.7, [0.4, -0.2, 0.15], cap=0.6)
    result, new = run(function)
    assert new == 0
    np.testing.assert_allclose(result, function(X), rtol=1e-5)


@pytest.mark.parametrize("change", [{"cap": 0.0}, {"power": 3}, {"table": [0.0] * 3}])
def test_a_number_that_stays_in_the_code_makes_new_code(change):
    usual = {"rate": 0.7, "table": [0.4, 0.2, 0.15]}
    earlier, function = run(looping(**usual))[0], looping(**usual | change)
    result, new = run(function)
    assert new == 1 and not np.allclose(result, earlier)
    np.testing.assert_allclose(result, function(X), rtol=1e-5)


@pytest.mark.parametrize("dtype", [tf.float32, tf.float64])
@pytest.mark.parametrize("divisor", [7.0, -0.3, 1e-33, np.inf, [2.0, 3.0, 4.0]])
def test_a_divisor_keeps_its_value_also_where_it_has_a_second_use(divisor, dtype):
    def function(x):
        x, shared = tf.cast(x, dtype), tf.constant(divisor, dtype)
        return tf.stack([x / tf.constant(divisor, dtype), x / shared, x * shared])

    np.testing.assert_allclose(run(function)[0], function(X), rtol=1e-6)


@pytest.mark.parametrize("years", [3.0, 5.0])
def test_a_length_that_comes_from_a_float_can_be_compiled(years):
    def step(n, x):
        return n + 1, tf.reduce_sum(x[:, None] * tf.range(1.0, years + 0.5), axis=1)

    result, _ = run(lambda x: tf.while_loop(lambda n, x: n < 2, step, (0, x))[1])
    np.testing.assert_allclose(result, X * (years * (years + 1) / 2) ** 2)


def test_a_long_list_of_lengths_can_be_compiled():
    def function(x):
        pieces = tf.split(tf.tile(x, [8]), [1, 2] * 8)
        return tf.stack([tf.reduce_sum(piece) for piece in pieces])

    np.testing.assert_array_equal(run(function)[0], [0.5, 3.0] * 8)


def test_another_table_of_whole_numbers_reuses_the_code():
    def looking_up(table):
        return lambda x: tf.gather(table, tf.cast(4 * x, tf.int32))

    run(looking_up(np.arange(20, dtype=np.int32)))
    result, new = run(looking_up(np.arange(20, dtype=np.int32) ** 2))
    assert new == 0 and result.tolist() == [4, 16, 64]


@pytest.mark.parametrize("dtype", [tf.float32, tf.float64])
def test_operations_that_are_translated_once_give_the_same_for_every_shape(dtype):
    operations = [getattr(tf.raw_ops, name) for name, output in functions.SLOW_TO_TRANSLATE.items() if output == "y"]
    operations += [lambda x: tf.nn.relu(x), lambda x: kernels.stored(x)]

    def function(x):
        x = tf.cast(x, dtype) - 1
        results = [operation(x=each) for each in (x, x[:2], 1 / x, x[0]) for operation in operations]
        return tf.concat([tf.reshape(tf.cast(each, dtype), [-1]) for each in results], axis=0)

    np.testing.assert_allclose(run(function)[0], function(X), rtol=1e-6)


@pytest.mark.filterwarnings("error:XLA cannot compile")
def test_a_length_that_comes_from_a_variable_is_compiled_all_the_same(monkeypatch):
    monkeypatch.setattr(budget, "COMPILATION_WORK", 0)
    years = tf.Variable(3)
    made = problem(terminal=lambda x: tf.reduce_sum(tf.tile(x**2, [1, years]), axis=1))
    solution = pk.solve(made, pk.Fast(tolerance=3e-3), progress=False)
    assert solution(1.0) == pytest.approx(3 * 2, rel=3e-3)


def test_a_second_market_compiles_nothing_and_gets_its_own_price(monkeypatch):
    monkeypatch.setattr(budget, "COMPILATION_WORK", 0)
    first, second, recipe = outside.merton_put(), outside.merton_put(0.19, 0.13, -0.7), pk.Fast(tolerance=3e-3)
    assert first.mean_error(pk.solve(first.problem, recipe, progress=False)) < 3e-3
    before = len(kernels._compilations)
    assert second.mean_error(pk.solve(second.problem, recipe, progress=False)) < 3e-3
    assert len(kernels._compilations) == before > 0
