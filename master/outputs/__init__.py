"""The two plain output lines of the master's board."""
