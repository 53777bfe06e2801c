"""Connecting the strings to the load: the precharge sequence, parallel strings, and wear."""
