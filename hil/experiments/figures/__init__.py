"""The numbers and the tables of `hil figure`, which `hil.plots.publication` draws."""
