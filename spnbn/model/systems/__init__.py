"""Builders that turn components, blocks and fitted lives into ordinary places and transitions."""
