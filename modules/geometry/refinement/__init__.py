"""Mesh refinement: uniform, by bisection of sides, and graded towards points."""
