"""From samples to the channel: the tones that are sent, and how a receiver separates them."""
