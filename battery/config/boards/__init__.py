"""The tables of the pack file that describe real boards. A process whose table is absent reads the simulated pack."""
