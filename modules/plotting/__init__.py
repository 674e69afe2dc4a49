"""Pictures of a model and of its solution, drawn with matplotlib."""
