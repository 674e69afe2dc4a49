"""Checks on a solution: backward error, singularity, rounding and inf-sup stability."""
