"""The pack as a SunSpec device on Modbus TCP."""
