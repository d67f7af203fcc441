"""The net as declared, and as checked and frozen for the engine."""
