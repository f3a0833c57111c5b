"""Fit a small network to labels, and measure what it has missed."""
