"""SOC, health and state of power of each cell. kalman.py has the theory."""
