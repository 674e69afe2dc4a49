"""The stages. Each is a function from interface values to an interface value."""
