"""The loop as a Gymnasium environment."""
