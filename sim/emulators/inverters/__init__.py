"""The inverter's side of each protocol. They read raw bytes, so that a slip in a DBC file does not cancel out."""
