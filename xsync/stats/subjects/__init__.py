"""From the results of several subjects to one about their population."""
