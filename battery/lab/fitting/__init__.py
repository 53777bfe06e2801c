"""Fitting a cell model to test logs."""
