"""Turn the numbers of a traced function into arguments."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from tensorflow.core.framework.function_pb2 import FunctionDef

#: Between this and its reciprocal, a number can be inverted in float32.
_SAFE_DIVISOR = 1e-30
#: Fewer whole numbers than this are a shape or a list of axes. More are a table.
_SMALLEST_TABLE = 16


class Numbers:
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

    def ignore(self, values: Sequence[np.ndarray]) -> None:
        """Add arguments that the function does not use."""
        for value in values:
            self.argument(value)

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

    def hand_on(self, values: list[np.ndarray], node: Any, types: str, first: int = 0) -> None:
        """Take in the numbers of a function that `node` calls, and pass them to it.

        The attribute `types` lists the node's inputs from the one numbered `first` on.
        """
        for value in values:
            node.input.insert(first + len(node.attr[types].list.type), self.argument(value))
            node.attr[types].list.type.append(self._arguments[-1].type)

    def finish(self, *, returned: bool) -> None:
        for dtype, singles in self._singles.items():
            node = self._function.node_def.add(name=f"{dtype}_numbers", op="Unpack")
            node.input.append(self.argument(np.array(singles)))
            node.attr["T"].type, node.attr["num"].i = self._arguments[-1].type, len(singles)
        for argument in self._arguments if returned else []:
            self._function.signature.output_arg.add(name=f"same_{argument.name}", type=argument.type)
            self._function.ret[f"same_{argument.name}"] = argument.name


def needed_to_compile(function: FunctionDef) -> set[str]:
    """The constant nodes behind a length, an index or an exponent. XLA must know the first two, and is slow on a
    power that it does not know. Whole numbers may be lengths, unless they only serve as a table to look up."""
    whole = {node.name for node in function.node_def if node.op == "Const" and _is_integer(node.attr["dtype"].type)}
    behind: dict[str, set[str]] = {}
    needed: set[str] = set()
    for node in function.node_def:
        sources = [reference.partition(":")[0] for reference in node.input]
        if all(source in behind for source in sources):
            behind[node.name] = {node.name}.union(*(behind[source] for source in sources))
        needed |= whole.intersection(sources[1:] if node.op == "GatherV2" else sources)
        counts = node.op == "Range" or (node.op == "Cast" and _is_integer(node.attr["DstT"].type))
        for source in sources if counts else sources[1:2] if node.op == "Pow" else []:
            needed |= behind.get(source, set())
    return needed


def _is_integer(type_number: int) -> bool:
    return bool(tf.as_dtype(type_number).is_integer)


def multiply_by_reciprocals(function: FunctionDef, unless: set[str]) -> None:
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
