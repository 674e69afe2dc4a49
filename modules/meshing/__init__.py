"""Making a mesh: from a drawing, a grid or the user's cells, with its curves and grading."""
