"""Orderings, and the methods of solution."""
