"""Measures the recipes side by side, and the solver on problems from outside the paper."""
