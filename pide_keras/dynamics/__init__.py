"""The problem as tensors: coefficients, clocks and faces. States are [dim, batch] from here on."""
