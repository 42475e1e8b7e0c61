"""The simulated world and its devices."""
