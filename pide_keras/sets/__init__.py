"""The states at which networks are trained."""
