"""`--set NAME=VALUE`, and the import of the library without its start-up messages."""

import difflib
import math
import os
import sys
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

from experiments.studies.data import Data
from experiments.studies.study import Study


def import_library() -> Any:
    """TensorFlow writes its first messages straight to the file descriptor, whatever the log level."""
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with open(os.devnull, "wb") as sink:
            os.dup2(sink.fileno(), 2)
        import tensorflow as tf

        import pide_keras

        tf.get_logger().setLevel("ERROR")
        # Some versions announce their first compilation.
        tf.function(tf.square, jit_compile=True, autograph=False)(tf.zeros([1]))
    finally:
        os.dup2(saved, 2)
        os.close(saved)
    return pide_keras


def make_recipe(name: str, settings: Data) -> Any:
    pk = import_library()
    return {"paper": pk.Paper, "as-printed": pk.Paper.as_printed, "fast": pk.Fast}[name](**settings)


def split_settings(study: Study, recipe: str, assignments: Sequence[str]) -> tuple[Data, Data]:
    """All model parameters, and the training settings that differ from the recipe's own."""
    parameters, training = asdict(study.parameters()), {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals or not text:
            raise ValueError(f"--set takes NAME=VALUE, got {assignment!r}.")
        if name in parameters:
            parameters[name] = _model_value(name, text, getattr(study.parameters(), name), study)
            continue
        defaults = {k: v for k, v in asdict(make_recipe(recipe, {})).items() if k != "network"}
        if name not in defaults:
            close = difflib.get_close_matches(name, [*parameters, *defaults], n=1)
            raise ValueError(
                f"Unknown --set name {name!r}.{f' Did you mean {close[0]!r}?' if close else ''}\n"
                f"Model: {', '.join(parameters)}.\nTraining ({recipe} recipe): {', '.join(defaults)}."
            )
        training[name] = _parse(text)
        if training[name] == defaults[name]:
            del training[name]
    study.parameters(**parameters)
    return parameters, training


def _parse(text: str) -> Any:
    """A number, a list of numbers with commas between, true, false, none, or a word."""
    text = text.strip("()[] ")
    if "," in text:
        return tuple(_parse(part) for part in text.split(",") if part.strip())
    try:
        number = float(text)
    except ValueError:
        return {"true": True, "false": False, "none": None}.get(text.lower(), text)
    return int(number) if number.is_integer() else number


def _model_value(name: str, text: str, default: Any, study: Study) -> Any:
    value = _parse(text)
    numbers = value if isinstance(value, tuple) else (value,)
    if not numbers or not all(type(number) in (int, float) and math.isfinite(number) for number in numbers):
        raise ValueError(f"{name} takes finite numbers, got {text!r}.")
    if isinstance(default, int):
        if not isinstance(value, int):
            raise ValueError(f"{name} takes a whole number, got {text!r}.")
        return value
    numbers = tuple(map(float, numbers))
    if isinstance(default, tuple):
        if len(numbers) not in (1, len(default)):
            raise ValueError(f"{name} takes {len(default)} numbers with commas between, got {text!r}.")
        return numbers * (len(default) // len(numbers))
    takes_list = any(each.name == name and "tuple" in str(each.type) for each in fields(study.parameters))
    if len(numbers) > 1 and not takes_list:
        raise ValueError(f"{name} takes one number, with a point for decimals; got {text!r}.")
    return numbers if len(numbers) > 1 else numbers[0]
