"""A cell monitor and an inverter protocol for modular-bms. docs/extending.md explains them."""
