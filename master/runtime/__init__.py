"""Where the master meets the operating system: its loop, its control socket, its state file and event log."""
