"""The simulated world behind the real wire protocols."""
