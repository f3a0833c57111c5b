"""Definitions of TensorFlow functions that depend on nothing but what they compute."""

from typing import Any

import tensorflow as tf
from tensorflow.core.framework.function_pb2 import FunctionDef
from tensorflow.python.eager import context

#: These attributes hold counters, names or shapes that change nothing in what is computed.
_REMARKS = ("_class", "_gradient_op_type", "_input_shapes", "_output_shapes", "_user_specified_name")
#: With this attribute, TensorFlow would inline every call within the function.
_MUST_COMPILE = "_XlaMustCompile"
#: TensorFlow takes 6 ms to translate one of these operations for XLA, and 0.2 ms for most others. Each has one input,
#: and one output of this name.
SLOW_TO_TRANSLATE = {
    "XlaOptimizationBarrier": "output",
    "Relu": "activations",
    **dict.fromkeys(["Abs", "Ceil", "Exp", "Expm1", "Floor", "IsFinite", "IsNan", "Reciprocal", "Rsqrt", "Sqrt"], "y"),
}


def register(function: FunctionDef) -> None:
    if not context.context().has_function(function.signature.name):
        context.context().add_function_def(function)


def anonymous(traced: FunctionDef) -> FunctionDef:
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
        for remark in filter(attributes.__contains__, (*_REMARKS, _MUST_COMPILE)):
            del attributes[remark]
    for field in ("ret", "control_ret", "arg_attr"):
        function.ClearField(field)
    for position, result in enumerate(signature.output_arg):
        function.ret[f"r{position}"], result.name = renamed(traced.ret[result.name]), f"r{position}"
    signature.control_output[:] = sorted(names[source] for source in traced.control_ret.values())
    function.control_ret.update({name: name for name in signature.control_output})
    signature.ClearField("name")
    return function


def of_one_operation(node: Any) -> FunctionDef:
    """A function that can stand in for a node that is `SLOW_TO_TRANSLATE`."""
    function, output = FunctionDef(), SLOW_TO_TRANSLATE[node.op]
    given = node.attr["T"].type or node.attr["T"].list.type[0]
    is_test = node.op in ("IsFinite", "IsNan")
    function.signature.input_arg.add(name="a", type=given)
    function.signature.output_arg.add(name=output, type=tf.bool.as_datatype_enum if is_test else given)
    function.node_def.add(name="n", op=node.op, input=["a"]).attr["T"].CopyFrom(node.attr["T"])
    function.ret[output] = f"n:{output}:0"
    return function
