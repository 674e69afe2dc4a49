"""Solving the constrained linear system, and checking the answer."""
