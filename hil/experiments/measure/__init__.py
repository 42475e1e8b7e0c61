"""`hil measure`: the impairments of a bench's own radios and switches, and a simulation that imitates them."""
