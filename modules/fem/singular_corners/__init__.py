"""The corners of a plate at which its moments have no bound."""
