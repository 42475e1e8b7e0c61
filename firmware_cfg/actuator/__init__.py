"""The actuator board's firmware: its C sources, and how to build and flash them."""
