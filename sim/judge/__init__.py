"""Judges what happened to cells, contactors and load. Of the product it knows only the pack file's limits."""
