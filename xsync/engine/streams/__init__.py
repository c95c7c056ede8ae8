"""Long recordings, read once and in order: overlapping blocks of time, and sums over them."""
