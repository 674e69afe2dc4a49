"""The command line: its commands, its terminal output and its pipes."""
