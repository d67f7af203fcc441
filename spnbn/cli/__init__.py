"""The `spnbn` command."""
