"""The layers of the fast network. Its Keras model and its optimiser both evaluate them here."""

from typing import NamedTuple

from pide_keras.networks.arrays import Array, operations_for


class Dense(NamedTuple):
    kernel: Array  # [inputs, units]
    bias: Array  # [units]


class Hidden(NamedTuple):
    """A swish unit is its input times its gate. Both are [units, batch]."""

    values: Array
    gates: Array

    @property
    def slopes(self) -> Array:
        return self.gates + self.values * (1 - self.gates)


def forward(layers: list[Dense], inputs: Array, trend: Array) -> tuple[Array, list[Hidden]]:
    """The [outputs, batch] results, and the hidden layers. The last of the `layers` also sees the trend's terms."""
    operations, hidden, values = operations_for(inputs), [], inputs
    for kernel, bias in layers[:-1]:
        mixed = operations.transpose(kernel) @ values + bias[:, None]
        gates = operations.sigmoid(mixed)
        values = mixed * gates
        hidden.append(Hidden(values, gates))
    readout, width = operations.transpose(layers[-1].kernel), values.shape[0]
    outputs = readout[:, :width] @ values
    if trend.shape[0]:
        outputs += readout[:, width:] @ trend
    return outputs + layers[-1].bias[:, None], hidden
