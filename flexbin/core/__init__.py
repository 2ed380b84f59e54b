"""Foundations that know nothing of events or histograms. `remap` may use all of them."""
