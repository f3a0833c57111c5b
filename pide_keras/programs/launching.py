"""Hand a function to XLA directly. TensorFlow's own optimiser then passes over it, whose work XLA would repeat.

The function's variables must be its last arguments.
"""

import threading
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import tensorflow as tf
from tensorflow.core.framework.function_pb2 import FunctionDef
from tensorflow.python.eager import context, execute

from pide_keras.programs.functions import register

RESOURCE = tf.resource.as_datatype_enum


def _point_at(node: Any, signature: Any) -> None:
    types = [argument.type for argument in signature.input_arg]
    node.input.extend(argument.name for argument in signature.input_arg)
    node.attr["function"].func.name = signature.name
    node.attr["Tconstants"].list.SetInParent()
    node.attr["Targs"].list.type.extend(each for each in types if each != RESOURCE)
    node.attr["Nresources"].i = types.count(RESOURCE)


def launch(signature: Any, inputs: Sequence[tf.Tensor]) -> list[tf.Tensor]:
    """Call the function with this signature from the graph that is being traced."""
    definition = tf.compat.v1.GraphDef()
    node = definition.node.add(name="call", op="XlaLaunch")
    _point_at(node, signature)
    node.attr["Tresults"].list.type.extend(result.type for result in signature.output_arg)
    for argument in signature.input_arg:
        definition.node.add(name=argument.name, op="Placeholder").attr["dtype"].type = argument.type
    given = dict(zip(node.input, map(tf.identity, inputs), strict=True))
    return list(tf.graph_util.import_graph_def(definition, given, ["call"])[0].outputs)


def compile_ahead(signature: Any, inputs: Sequence[tf.Tensor]) -> None:
    """Start XLA while TensorFlow is still preparing the graph around the launch, which then waits for that code."""
    compiler = FunctionDef()
    compiler.signature.name = f"compile_{signature.name}"
    compiler.signature.input_arg.extend(signature.input_arg)
    compiler.signature.output_arg.add(name="done", type=tf.bool.as_datatype_enum)
    compiler.ret["done"] = "compile:compilation_successful:0"
    node = compiler.node_def.add(name="compile", op="_XlaCompile")
    _point_at(node, signature)
    node.attr["must_compile"].b, node.attr["_XlaHasReferenceVars"].b = True, False
    register(compiler)

    settings = tf.compat.v1.ConfigProto()
    settings.graph_options.rewrite_options.disable_meta_optimizer = True
    attributes = "config_proto", settings.SerializeToString()
    with tf.init_scope():  # only the shapes count
        stand_ins = [each if each.dtype == tf.resource else tf.zeros(each.shape, each.dtype) for each in inputs]

    def run() -> None:
        with suppress(tf.errors.OpError):  # the launch meets the same error
            execute.execute(compiler.signature.name, 1, stand_ins, attributes, context.context())

    threading.Thread(target=run).start()
