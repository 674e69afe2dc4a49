"""Evaluating expressions of a solution: at points, along lines and over cells."""
