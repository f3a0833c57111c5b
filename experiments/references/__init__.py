"""True values for the studies, computed with NumPy and SciPy and independently of the library."""
