"""Writing, reading, replaying and reporting a run."""
