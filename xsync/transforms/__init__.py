"""Ways into the frequency domain, and filter design. They know no measure."""
