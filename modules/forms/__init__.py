"""Integrating terms, and evaluating fields."""
