"""The fitted networks as one function of (t, x): evaluation, files, plots and error estimates."""
