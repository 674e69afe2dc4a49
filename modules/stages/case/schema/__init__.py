"""The tables and keys that a case file may have, and their validation."""
