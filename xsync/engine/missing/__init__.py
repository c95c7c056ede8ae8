"""What NaN costs a result: the trials behind each value, and why none is left."""
