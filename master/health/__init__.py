"""A pack's health from its own data. `bms health` and the master both run `monitor.py`; read its head first."""
