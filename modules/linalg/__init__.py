"""Sparse linear algebra on matrices that are kept as sums of elemental blocks."""
