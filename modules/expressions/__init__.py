"""Parsing, differentiating and evaluating the users' formulas."""
