"""The protocols of inverters and chargers, a file each. battery/config/plugins.py lists them by name."""
