"""The simulated boards, and the harness that wires them to the plant."""
