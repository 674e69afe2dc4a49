"""The stage graph, the runner that follows it, and the store of products."""
