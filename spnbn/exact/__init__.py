"""Answers without sampling: the reachability graph, the solvers built on it, and structural checks."""
