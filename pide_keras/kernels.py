"""Elementary functions that XLA can vectorise, and helpers to compile and differentiate.

On a CPU, XLA calls `exp`, `log` and `tanh` one element at a time, and that also keeps the arithmetic
fused around them from using vector instructions. These float32 versions use only arithmetic and bit
operations, and agree with the built-in ones to about 1e-6. Other types, and all work outside XLA, go to
TensorFlow's own, which are quicker there.
"""

import functools
import logging
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from scipy import special
from tensorflow.compiler.tf2xla.python import xla as xla_ops

_LOG_2_HIGH = 355 / 512  # few enough bits that its integer multiples are exact
_LOG_2_LOW = math.log(2) - _LOG_2_HIGH
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
#: So many hold about a gigabyte.
MANY_COMPILATIONS = 100
_compilations: set[object] = set()
#: The constants under this name are the same in every problem, so that `programs/` leaves them in the code.
FIXED = "fixed_numbers"


def count_compilation(identity: object) -> None:
    if identity in _compilations:
        return
    _compilations.add(identity)
    if len(_compilations) == MANY_COMPILATIONS:
        logging.getLogger("pide_keras").warning(
            "This process has compiled %d functions with XLA. TensorFlow keeps their code until it ends, about 10 MB "
            "for each large solve. Run a long sweep in worker processes that are replaced from time to time.",
            MANY_COMPILATIONS,
        )


def without_side_effects(function: Callable[..., Any], *, xla: bool = False) -> Any:
    """A `tf.function` that does not put its operations in order, which takes a tenth of the time of tracing."""
    return tf.function(
        function, jit_compile=xla or None, autograph=False, experimental_attributes={"_disable_acd": True}
    )


def traced_once(function: Callable[..., Any], *, fixed: bool = True) -> Callable[..., Any]:
    """For arithmetic that reads nothing but its arguments and variables.

    In graphs it is traced once for each shape, and kept. Its constants are `fixed` unless they depend on the problem.
    """
    kept = {xla: without_side_effects(function) for xla in (False, True)}

    @functools.wraps(function)
    def named(*arguments: Any) -> Any:
        if tf.executing_eagerly():
            return function(*arguments)
        with tf.name_scope(FIXED if fixed else "kept"):
            return kept[_compiling()](*arguments)

    return named


def elementwise(function: Callable[[tf.Tensor], tf.Tensor]) -> Callable[[tf.Tensor], tf.Tensor]:
    """Like `traced_once`, for a function of each entry of one tensor. One graph serves all shapes."""
    kept = {xla: without_side_effects(function) for xla in (False, True)}

    @functools.cache
    def for_any_shape(dtype: tf.DType, xla: bool) -> Any:
        return kept[xla].get_concrete_function(tf.TensorSpec(None, dtype))

    @functools.wraps(function)
    def named(x: tf.Tensor) -> tf.Tensor:
        if tf.executing_eagerly():
            return function(x)
        with tf.name_scope(FIXED):
            result = for_any_shape(x.dtype, _compiling())(x)
        result.set_shape(x.shape)
        return result

    return named


def graph(function: Callable[..., Any], *, xla: bool = False) -> Callable[..., Any]:
    if xla:
        count_compilation(object())
    return tf.function(function, jit_compile=xla or None, autograph=False)


def trace(function: Callable[..., Any], *arguments: Any) -> Any:
    """The function's graph for tensors like these, as a concrete function."""
    return tf.function(lambda *tensors: function(*tensors), autograph=False).get_concrete_function(*arguments)


def reaches_result(graph: Any, inputs: Sequence[tf.Tensor]) -> bool:
    reached = {tensor.name for tensor in inputs}
    for operation in graph.get_operations():
        if any(tensor.name in reached for tensor in operation.inputs):
            reached |= {tensor.name for tensor in operation.outputs}
    return any(tensor.name in reached for tensor in graph.outputs)


def reads_last_argument(function: Callable[..., Any], *arguments: Any) -> bool:
    graph = trace(function, *arguments).graph
    return reaches_result(graph, [graph.inputs[len(arguments) - 1]])


def with_xla_fallback(run: Callable[[bool], Any]) -> Any:
    """`run(True)`, or `run(False)` if a user's function holds an operation that XLA cannot compile."""
    try:
        return run(True)
    except (tf.errors.InvalidArgumentError, tf.errors.UnimplementedError) as error:
        if "XLA" not in error.message:
            raise
    warnings.warn("XLA cannot compile one of the problem's functions; running more slowly.", stacklevel=3)
    return run(False)


class CompiledIfPossible:
    """A graph that is called from Python. It does without XLA from the first call on that XLA cannot compile."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._graph, self._is_compiled = function, graph(function, xla=True), True

    def __call__(self, *arguments: Any) -> Any:
        def run(xla: bool) -> Any:
            if self._is_compiled and not xla:
                self._graph, self._is_compiled = graph(self._function), False
            return self._graph(*arguments)

        return with_xla_fallback(run)


def _compiling() -> bool:
    return tf.__internal__.get_enclosing_xla_context() is not None


def stored(tensor: tf.Tensor) -> tf.Tensor:
    """Make XLA compute a tensor once. Left alone, it repeats the work inside every kernel that uses it."""
    return xla_ops.optimization_barrier(tensor)[0] if _compiling() else tensor


def stored_differentiably(tensor: tf.Tensor) -> tf.Tensor:
    """The same where a gradient must pass, which takes longer to trace."""
    return tf.custom_gradient(lambda x: (stored(x), tf.identity))(tensor) if _compiling() else tensor


def value_and_gradient(function: Callable[..., tf.Tensor], x: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
    """For a function that treats the points of a batch separately."""
    with tf.GradientTape() as tape:
        tape.watch(x)
        value = function(x)
    gradient = tape.gradient(value, x, unconnected_gradients=tf.UnconnectedGradients.ZERO)
    return value, tf.convert_to_tensor(gradient)


def derivative(function: Callable[[tf.Tensor], tf.Tensor], order: int, x: tf.Tensor) -> tf.Tensor:
    """The value, gradient or Hessian. The batch is the last axis of x and of the result."""
    if order == 0:
        return function(x)
    if order == 1:
        return value_and_gradient(function, x)[1]
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(x)
        slopes = tf.unstack(derivative(function, 1, x))
    return tf.stack([tape.gradient(slope, x, unconnected_gradients=tf.UnconnectedGradients.ZERO) for slope in slopes])


def _polynomial(coefficients: Sequence[float], x: tf.Tensor) -> tf.Tensor:
    """Horner's rule, lowest power first."""
    total, *lower = tf.unstack(tf.constant(coefficients[::-1], x.dtype))  # quicker to trace than single constants
    for coefficient in lower:
        total = total * x + coefficient
    return total


def _uses_arithmetic(x: tf.Tensor) -> bool:
    return x.dtype == tf.float32 and _compiling()


def exp(x: tf.Tensor) -> tf.Tensor:
    """exp(x), which saturates beyond ±80 in float32."""
    if _uses_arithmetic(x):
        return _exp(x)
    return tf.exp(_saturated(x) if x.dtype == tf.float32 else x)


def _saturated(x: tf.Tensor) -> tf.Tensor:
    return tf.minimum(tf.maximum(x, -80.0), 80.0)


@elementwise
def _exp(x: tf.Tensor) -> tf.Tensor:
    x = _saturated(x)
    power = tf.floor(x * (1 / math.log(2)) + 0.5)
    rest = x - power * _LOG_2_HIGH - power * _LOG_2_LOW
    scale = tf.bitcast(tf.bitwise.left_shift(tf.cast(power, tf.int32) + 127, 23), tf.float32)
    return scale * _polynomial([1 / math.factorial(n) for n in range(7)], rest)


def _twice_atanh(s: tf.Tensor) -> tf.Tensor:
    """log((1 + s) / (1 - s)) for |s| <= 1/3."""
    return s * _polynomial([2 / n for n in range(1, 12, 2)], s * s)


def log(x: tf.Tensor) -> tf.Tensor:
    """log(x) for positive x. Not differentiable."""
    return _log(x) if _uses_arithmetic(x) else tf.math.log(x)


def _log_ratio(excess: Any) -> Any:
    return np.log1p(excess) / excess


#: For mantissas between √½ and √2. A series with a division in it would make XLA compile one more kernel.
_LOG_SERIES = np.polynomial.Chebyshev.interpolate(_log_ratio, 7, [0.5**0.5 - 1, 2**0.5 - 1])
_LOG_RATIO: Any = _LOG_SERIES.convert(kind=np.polynomial.Polynomial).coef.tolist()


@elementwise
def _log(x: tf.Tensor) -> tf.Tensor:
    bits = tf.bitcast(x, tf.int32)
    power = tf.bitwise.right_shift(bits - _ROOT_HALF_BITS, 23)
    excess = tf.bitcast(bits - tf.bitwise.left_shift(power, 23), tf.float32) - 1
    return excess * _polynomial(_LOG_RATIO, excess) + math.log(2) * tf.cast(power, tf.float32)


def _quantile_ratio(scaled: Any) -> Any:
    """The normal quantile over 2u - 1, as a smooth function of √(-log 4u(1 - u)) / 2 - 1."""
    tail = np.exp(-((2 * scaled + 2) ** 2))  # 4 u (1 - u)
    centred = np.sqrt(1 - tail)  # 2 u - 1
    return -special.ndtri(tail / (2 + 2 * centred)) / centred


_QUANTILE_RATIO = np.polynomial.chebyshev.cheb2poly(
    np.polynomial.chebyshev.chebinterpolate(_quantile_ratio, 16)
).tolist()


def normal_quantile(u: tf.Tensor) -> tf.Tensor:
    """The standard normal quantile for 2^-24 <= u <= 1 - 2^-24."""
    return _normal_quantile(u) if _uses_arithmetic(u) else tf.math.ndtri(u)


@elementwise
def _normal_quantile(u: tf.Tensor) -> tf.Tensor:
    radius = tf.sqrt(tf.abs(log(4 * u * (1 - u))))
    return (2 * u - 1) * _polynomial(_QUANTILE_RATIO, 0.5 * radius - 1)


@tf.custom_gradient
def _sigmoid(x: tf.Tensor) -> Any:
    def backward(upstream: tf.Tensor) -> tf.Tensor:
        value = sigmoid(x)
        return upstream * value * (1 - value)

    return 1 / (1 + exp(-x)), backward


@tf.custom_gradient
def _softplus(x: tf.Tensor) -> Any:
    if x.dtype == tf.float32:
        small = exp(-tf.abs(x))
        value = tf.maximum(x, 0.0) + _twice_atanh(small / (2 + small))
    else:
        value = tf.nn.softplus(x)
    return value, lambda upstream: upstream * sigmoid(x)


def sigmoid(x: tf.Tensor) -> tf.Tensor:
    return _sigmoid(x) if _compiling() else tf.sigmoid(x)


def softplus(x: tf.Tensor) -> tf.Tensor:
    return _softplus(x) if _compiling() else tf.nn.softplus(x)


def swish(x: tf.Tensor) -> tf.Tensor:
    return x * sigmoid(x)


ACTIVATIONS = {"softplus": softplus, "sigmoid": sigmoid, "swish": swish, "tanh": tf.tanh}
