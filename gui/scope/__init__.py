"""The window of `hil scope`."""
