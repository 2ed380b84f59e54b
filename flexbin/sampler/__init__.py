"""The reversible-jump sampler: its targets, compiled moves and Eryn driver."""
