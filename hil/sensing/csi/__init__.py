"""From Wi-Fi packets' channel state information (CSI) to a channel that is evenly sampled and continuous in phase."""
