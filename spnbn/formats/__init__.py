"""Files: model files, saved results, and the nets that ship with the package."""
