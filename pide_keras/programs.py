"""Compile a graph once for all problems that differ only in their numbers.

XLA keeps compiled code under the name of its function. Here the numbers of a traced graph become arguments, and what
is left is named after its own checksum. A graph therefore meets earlier code only if that computes the very same
thing, and a result never depends on what the process has solved before.
"""

import hashlib
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow.core.framework.function_pb2 import FunctionDef
from tensorflow.python.eager import context

from pide_keras import kernels

_LOOPS, _CALLS = {"While", "StatelessWhile"}, {"PartitionedCall", "StatefulPartitionedCall"}
#: These attributes hold counters, names or shapes that change nothing in what is computed.
_REMARKS = ("_class", "_gradient_op_type", "_input_shapes", "_output_shapes", "_user_specified_name")
#: Fewer whole numbers than this are a shape or a list of axes. More are a table.
_SMALLEST_TABLE = 16
#: Between this and its reciprocal, a number can be inverted in float32.
_SAFE_DIVISOR = 1e-30


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Like `kernels.graph(function, xla=True)`, for one call within another graph."""

    def call(*arguments: tf.Tensor) -> Any:
        concrete = tf.function(function, jit_compile=True, autograph=False).get_concrete_function(*arguments)
        program = _Program(concrete.graph)
        name, numbers = program.add(concrete.function_def)
        kernels.count_compilation(name)
        inputs = [*arguments, *concrete.captured_inputs, *map(tf.constant, numbers)]
        results = program.call(name, [tf.identity(each) for each in inputs])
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
        self._rewritten: dict[str, FunctionDef] = {}

    def add(self, traced: FunctionDef, *, loops: bool = False) -> tuple[str, list[np.ndarray]]:
        """The new name, and the values of the new last arguments. The body of a loop also returns those."""
        function = _anonymous(traced)
        numbers = _Numbers(function)
        needed = _needed_to_compile(function)
        _multiply_by_reciprocals(function, unless=needed)
        for node, original in zip(list(function.node_def), traced.node_def, strict=True):
            if kernels.FIXED in original.name:
                self._add_unchanged_parts(node)
            elif node.op == "Const" and node.name not in needed:
                numbers.take(node)
            elif node.op in _CALLS:
                node.attr["f"].func.name, values = self.add(self._traced[node.attr["f"].func.name])
                numbers.hand_on(values, node, "Tin")
            elif node.op in _LOOPS:
                self._add_loop(node, numbers)
            else:
                self._add_unchanged_parts(node)
        numbers.finish(returned=loops)
        return self._store(function), numbers.values

    def _add_loop(self, node: Any, numbers: "_Numbers") -> None:
        body, condition = node.attr["body"].func, node.attr["cond"].func
        body.name, values = self.add(self._traced[body.name], loops=True)
        condition.name = self._add_unchanged(condition.name, unused=values)
        numbers.hand_on(values, node, "T")
        node.attr["output_shapes"].list.shape.extend(tf.TensorShape(value.shape).as_proto() for value in values)

    def _add_unchanged(self, name: str, unused: list[np.ndarray] | None = None) -> str:
        """A function that keeps its numbers. They are then part of its checksum."""
        function = _anonymous(self._traced[name])
        for node in function.node_def:
            self._add_unchanged_parts(node)
        for value in unused or []:
            _Numbers(function).argument(value)
        return self._store(function)

    def _add_unchanged_parts(self, node: Any) -> None:
        if node.op in self._traced:
            node.op = self._add_unchanged(node.op)
        for attribute in node.attr.values():
            for part in [attribute.func] if attribute.HasField("func") else attribute.list.func:
                part.name = self._add_unchanged(part.name)

    def _store(self, function: FunctionDef) -> str:
        name = "program_" + hashlib.sha256(function.SerializeToString(deterministic=True)).hexdigest()
        function.signature.name = name
        self._rewritten[name] = function
        if not context.context().has_function(name):
            context.context().add_function_def(function)
        return name

    def call(self, name: str, inputs: list[tf.Tensor]) -> list[tf.Tensor]:
        """Call a rewritten function from the graph that is being traced."""
        definition, signature = tf.compat.v1.GraphDef(), self._rewritten[name].signature
        node = definition.node.add(name="call", op="StatefulPartitionedCall")
        node.attr["f"].func.name, node.attr["_XlaMustCompile"].b = name, True
        node.attr["Tin"].list.type.extend(argument.type for argument in signature.input_arg)
        node.attr["Tout"].list.type.extend(result.type for result in signature.output_arg)
        for argument in signature.input_arg:
            definition.node.add(name=argument.name, op="Placeholder").attr["dtype"].type = argument.type
            node.input.append(argument.name)
        given = dict(zip(node.input, inputs, strict=True))
        return list(tf.graph_util.import_graph_def(definition, given, ["call"])[0].outputs)


class _Numbers:
    """Moves the constants of one function into arguments. Single numbers travel together, as one vector."""

    def __init__(self, function: FunctionDef) -> None:
        self._function = function
        self._singles: dict[str, list[np.ndarray]] = {}
        self._arguments: list[Any] = []
        self.values: list[np.ndarray] = []

    def argument(self, value: np.ndarray) -> str:
        arguments = self._function.signature.input_arg
        self._arguments.append(arguments.add(name=f"a{len(arguments)}", type=tf.as_dtype(value.dtype).as_datatype_enum))
        self.values.append(value)
        return str(arguments[-1].name)

    def take(self, node: Any) -> None:
        """Zeros and infinities stay, since they let XLA drop whole terms."""
        dtype, tensor = tf.as_dtype(node.attr["dtype"].type), node.attr["value"].tensor
        is_table = dtype.is_integer and tf.TensorShape(tensor.tensor_shape).num_elements() >= _SMALLEST_TABLE
        if not dtype.is_floating and not is_table:
            return
        value = tf.make_ndarray(tensor)
        if not np.any(np.isfinite(value) & (value != 0)):
            return
        if value.ndim:
            source = self.argument(value)
        else:
            singles = self._singles.setdefault(dtype.name, [])
            source = f"{dtype.name}_numbers:output:{len(singles)}"
            singles.append(value)
        node.op = "Identity"
        node.ClearField("attr")
        node.attr["T"].type = dtype.as_datatype_enum
        node.input.insert(0, source)

    def hand_on(self, values: list[np.ndarray], node: Any, types: str) -> None:
        """Take in the numbers of a function that `node` calls, and pass them to it."""
        for value in values:
            node.input.insert(len(node.attr[types].list.type), self.argument(value))
            node.attr[types].list.type.append(self._arguments[-1].type)

    def finish(self, *, returned: bool) -> None:
        for dtype, singles in self._singles.items():
            node = self._function.node_def.add(name=f"{dtype}_numbers", op="Unpack")
            node.input.append(self.argument(np.array(singles)))
            node.attr["T"].type, node.attr["num"].i = self._arguments[-1].type, len(singles)
        for argument in self._arguments if returned else []:
            self._function.signature.output_arg.add(name=f"same_{argument.name}", type=argument.type)
            self._function.ret[f"same_{argument.name}"] = argument.name


def _needed_to_compile(function: FunctionDef) -> set[str]:
    """The constant nodes behind a length, an index or an exponent. XLA must know the first two, and is slow on a
    power that it does not know."""
    behind: dict[str, set[str]] = {}
    needed: set[str] = set()
    for node in function.node_def:
        sources = [reference.partition(":")[0] for reference in node.input]
        if all(source in behind for source in sources):
            behind[node.name] = {node.name}.union(*(behind[source] for source in sources))
        counts = node.op == "Range" or (node.op == "Cast" and tf.as_dtype(node.attr["DstT"].type).is_integer)
        for source in sources if counts else sources[1:2] if node.op == "Pow" else []:
            needed |= behind.get(source, set())
    return needed


def _multiply_by_reciprocals(function: FunctionDef, unless: set[str]) -> None:
    """XLA does the same to a division by a single number. For an argument, it would compile a kernel to invert that."""
    nodes = {node.name: node for node in function.node_def}
    uses = Counter(reference.partition(":")[0] for node in function.node_def for reference in node.input)
    uses.update(reference.partition(":")[0] for reference in function.ret.values())
    for node in function.node_def:
        divisor = nodes.get(node.input[1].partition(":")[0]) if node.op == "RealDiv" else None
        if divisor is None or divisor.op != "Const" or uses[divisor.name] > 1 or divisor.name in unless:
            continue
        value = tf.make_ndarray(divisor.attr["value"].tensor)
        if value.size == 1 and value.dtype.kind == "f" and _SAFE_DIVISOR < abs(value) < 1 / _SAFE_DIVISOR:
            node.op = "Mul"
            divisor.attr["value"].tensor.CopyFrom(tf.make_tensor_proto(np.reciprocal(value)))


def _anonymous(traced: FunctionDef) -> FunctionDef:
    """A copy in which everything is named after its position. TensorFlow's own names hold running counters."""
    function = FunctionDef()
    function.CopyFrom(traced)
    signature, names = function.signature, {}
    for prefix, parts in (("a", signature.input_arg), ("n", function.node_def)):
        for position, part in enumerate(parts):
            names[part.name] = part.name = f"{prefix}{position}"

    def renamed(reference: str) -> str:
        source, colon, output = reference.removeprefix("^").partition(":")
        return "^" * reference.startswith("^") + names[source] + colon + output

    for node in function.node_def:
        node.input[:] = [renamed(reference) for reference in node.input]
        node.ClearField("experimental_debug_info")
    for attributes in (function.attr, *(node.attr for node in function.node_def)):
        for remark in filter(attributes.__contains__, _REMARKS):
            del attributes[remark]
    for field in ("ret", "control_ret", "arg_attr"):
        function.ClearField(field)
    for position, result in enumerate(signature.output_arg):
        function.ret[f"r{position}"], result.name = renamed(traced.ret[result.name]), f"r{position}"
    signature.control_output[:] = sorted(names[source] for source in traced.control_ret.values())
    function.control_ret.update({name: name for name in signature.control_output})
    signature.ClearField("name")
    return function
