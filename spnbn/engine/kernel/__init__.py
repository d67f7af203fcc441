"""The general simulation kernel. Only the process that compiles it imports this package, and so numba."""
