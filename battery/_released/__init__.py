"""Keeps every released import path, name and argument working: table.py lists them, and hook.py applies that."""
