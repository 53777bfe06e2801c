"""Reading recorded CAN traffic.

TRC files go through python-can's reader. For the other forms ours stay, since python-can 4.6 takes an ASC file's
relative times for absolute ones, cannot read candump's screen form, and loops or inflates without end on a damaged BLF.
"""
