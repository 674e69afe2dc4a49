"""The rows of the constraint matrix C, for each kind of condition."""
