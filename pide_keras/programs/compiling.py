"""Compile a graph once for all problems that differ only in their numbers.

XLA keeps compiled code under the name of its function. Here the numbers of a traced graph become arguments, and what
is left is named after its own checksum. A graph therefore meets earlier code only if that computes the very same
thing, and a result never depends on what the process has solved before.
"""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow.core.framework.function_pb2 import FunctionDef

from pide_keras import kernels
from pide_keras.programs.functions import SLOW_TO_TRANSLATE, anonymous, of_one_operation, register
from pide_keras.programs.launching import RESOURCE, compile_ahead, launch
from pide_keras.programs.numbers import Numbers, multiply_by_reciprocals, needed_to_compile

_LOOPS, _CALLS = {"While", "StatelessWhile"}, {"PartitionedCall", "StatefulPartitionedCall"}
_BRANCHES = {"If", "StatelessIf"}


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `kernels.graph(function, xla=True)`, for one call within another graph. It may have no side effects.

    XLA fails on it if a shape depends on a variable, on a captured tensor or on a number that became an argument.
    """

    def call(*arguments: Any) -> Any:
        concrete = kernels.without_side_effects(function, xla=True).get_concrete_function(*arguments)
        signature, numbers = _Program(concrete.graph).add_outermost(concrete.function_def)
        kernels.count_compilation(signature.name)
        tensors = filter(tf.is_tensor, tf.nest.flatten(arguments))
        inputs = [*tensors, *concrete.captured_inputs, *map(tf.constant, numbers)]
        inputs.sort(key=lambda each: each.dtype == tf.resource)
        compile_ahead(signature, inputs)
        results = launch(signature, inputs)
        for result, traced in zip(results, concrete.outputs, strict=True):
            result.set_shape(traced.shape)
        given = iter(results)
        return tf.nest.map_structure(
            lambda traced: traced if traced is None else next(given), concrete.structured_outputs
        )

    return call


class _Program:
    """The functions of one traced graph, rewritten one by one."""

    def __init__(self, graph: tf.Graph) -> None:
        self._traced = {each.signature.name: each for each in graph.as_graph_def().library.function}

    def add_outermost(self, traced: FunctionDef) -> tuple[Any, list[np.ndarray]]:
        """The new signature, and the values of the new arguments. The variables move to the end."""
        function, values = self._with_numbers_as_arguments(traced)
        function.signature.input_arg.sort(key=lambda argument: argument.type == RESOURCE)
        self._store(function)
        return function.signature, values

    def _with_numbers_as_arguments(
        self, traced: FunctionDef, *, loops: bool = False, unused: Sequence[np.ndarray] = ()
    ) -> tuple[FunctionDef, list[np.ndarray]]:
        """Also gives the values of the new last arguments. The body of a loop returns those too.

        The `unused` values come first among them.
        """
        function = anonymous(traced)
        numbers = Numbers(function)
        numbers.ignore(unused)
        needed = needed_to_compile(function)
        multiply_by_reciprocals(function, unless=needed)
        for node, original in zip(list(function.node_def), traced.node_def, strict=True):
            if kernels.FIXED in original.name:
                self._add_unchanged_parts(node)
            elif node.op == "Const" and node.name not in needed:
                numbers.take(node)
            elif node.op in _CALLS:
                self._add_call(node, numbers)
            elif node.op in _LOOPS:
                self._add_loop(node, numbers)
            elif node.op in _BRANCHES:
                self._add_branches(node, numbers)
            else:
                self._add_unchanged_parts(node)
        numbers.finish(returned=loops)
        return function, numbers.values

    def _add_call(self, node: Any, numbers: Numbers) -> None:
        called = node.attr["f"].func
        function, values = self._with_numbers_as_arguments(self._traced[called.name])
        called.name = self._store_for_calls(function)
        numbers.hand_on(values, node, "Tin")

    def _add_loop(self, node: Any, numbers: Numbers) -> None:
        body, condition = node.attr["body"].func, node.attr["cond"].func
        function, values = self._with_numbers_as_arguments(self._traced[body.name], loops=True)
        body.name = self._store(function)
        condition.name = self._add_unchanged(condition.name, unused=values)
        numbers.hand_on(values, node, "T")
        node.attr["output_shapes"].list.shape.extend(tf.TensorShape(value.shape).as_proto() for value in values)

    def _add_branches(self, node: Any, numbers: Numbers) -> None:
        """Both branches must take the same arguments, so each is also given the other's numbers."""
        first, second = node.attr["then_branch"].func, node.attr["else_branch"].func
        function, of_first = self._with_numbers_as_arguments(self._traced[first.name])
        other, values = self._with_numbers_as_arguments(self._traced[second.name], unused=of_first)
        Numbers(function).ignore(values[len(of_first) :])
        first.name, second.name = self._store(function), self._store(other)
        numbers.hand_on(values, node, "Tin", first=1)

    def _add_unchanged(self, name: str, unused: Sequence[np.ndarray] = ()) -> str:
        """A function that keeps its numbers. They are then part of its checksum."""
        function = anonymous(self._traced[name])
        for node in function.node_def:
            self._add_unchanged_parts(node)
        Numbers(function).ignore(unused)
        return self._store_for_calls(function)

    def _add_unchanged_parts(self, node: Any) -> None:
        if node.op in SLOW_TO_TRANSLATE and len(node.input) == 1:
            node.op = self._store_for_calls(of_one_operation(node))
            node.ClearField("attr")
        elif node.op in self._traced:
            node.op = self._add_unchanged(node.op)
        for attribute in node.attr.values():
            for part in [attribute.func] if attribute.HasField("func") else attribute.list.func:
                part.name = self._add_unchanged(part.name)

    def _store_for_calls(self, function: FunctionDef) -> str:
        """Unless TensorFlow inlines it, a function is translated only once for each shape. XLA inlines it later."""
        function.attr["_noinline"].b = True
        return self._store(function)

    def _store(self, function: FunctionDef) -> str:
        name = "program_" + hashlib.sha256(function.SerializeToString(deterministic=True)).hexdigest()
        function.signature.name = name
        register(function)
        return name
