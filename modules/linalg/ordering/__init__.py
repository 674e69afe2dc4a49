"""Orderings of the equations that reduce the fill or the profile of a factor."""
