"""The nodes as the controller sees them: commanding, watching, restarting and probing them."""
