"""The studies of the paper. TensorFlow is imported inside functions, so that `--help` answers at once."""
