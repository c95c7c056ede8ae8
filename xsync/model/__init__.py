"""What a recording and a result are: time axis, sites and pairs, trial groups, labels."""
