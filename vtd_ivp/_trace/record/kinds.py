"""The kinds of numbers that symbols stand for."""

import numpy as np

# As bits. They matter, since True + True is 2 in Python and True in NumPy.
NUMPY, TRUTH = 1, 2

REALS = (float, int, np.floating, np.integer, np.bool_)
COMPLEXES = (complex, np.complexfloating)
TRUTHS = (bool, np.bool_)
