"""Real devices: radios and actuator boards."""
