"""The Bayesian network of uncertain factors: its nodes, evidence, draws, and pgmpy models."""
