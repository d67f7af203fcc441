"""Laws and degradation paths, fitted to measurements."""
