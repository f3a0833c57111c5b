"""Helpers for TensorFlow: graphs, derivatives, and arithmetic that XLA can vectorise."""
