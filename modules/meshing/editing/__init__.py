"""Retouching a mesh by hand: moving vertices, swapping diagonals and splitting cells."""
