"""Finite differences for one or two continuous coordinates. States are [points, dim] arrays in float64.

A solve reads from `refinement.py` down: it lays out a grid (`layout.py`), marches on it (`marching.py`) in
implicit steps (`stepper.py`) with the equation as sparse matrices (`generator.py`), and repeats
that on wider and on finer grids.
"""
