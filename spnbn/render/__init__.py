"""Pictures: plots of results, drawings of nets, and the report. matplotlib is imported only when one is made."""
