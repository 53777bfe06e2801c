"""What the package `bms` offers to Python. The commands share its checks and its reports."""
