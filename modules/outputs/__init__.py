"""Quantities of interest: reactions, tables by load case, and the balance of forces."""
