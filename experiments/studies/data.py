"""Plain data, which can be stored as JSON and sent to a worker."""

import json
from dataclasses import asdict
from typing import Any

Data = dict[str, Any]


def plain(value: Any) -> Any:
    """As it would come back from JSON."""
    return json.loads(json.dumps(value, default=lambda array: array.tolist(), allow_nan=False))


def has_defaults(model: Any) -> bool:
    """Whether a study's parameters are the paper's."""
    return plain(asdict(model)) == plain(asdict(type(model)()))
