"""What goes onto devices: Pluto settings, actuator firmware and udev rules."""
