"""A room as geometry: its floor plan, what can be wrong with one, and what can be seen in it."""
