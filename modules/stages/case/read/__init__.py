"""Reading the files of a case: TOML, parameters, CSV tables and elements."""
