"""The stage graph, the runner, the command line and the Makefile writer."""
