"""Formulas: their tree, text, values, bounds and native code."""
