"""MEFISTO: finite elements for linear problems of order 2 and 4 in two dimensions."""

__version__ = "0.1.0"
