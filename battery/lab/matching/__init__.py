"""Choosing measured cells, and grouping them into modules."""
