"""Curves, places, locating points and retriangulation."""
