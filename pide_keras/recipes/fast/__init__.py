"""The fast recipe: averaged quasi-random labels, and a small network fitted by Levenberg-Marquardt."""
