"""Point location: finding the cells that hold some points."""
