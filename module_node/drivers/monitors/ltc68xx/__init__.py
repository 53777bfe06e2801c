"""The LTC6811 and LTC6804, through only the commands that both have."""
