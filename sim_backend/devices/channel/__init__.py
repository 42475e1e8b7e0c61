"""The channel level of the simulator: a receiver that is given each link's channel, and no samples."""
