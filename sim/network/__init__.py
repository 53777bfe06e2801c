"""The CAN bus on the virtual clock, and what can go wrong on it."""
