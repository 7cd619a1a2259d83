"""Speeding up SciPy and scikit-image in a program that does not know of us.

Nothing here imports NumPy before the program does, or Numba before a call gains by it.
"""
