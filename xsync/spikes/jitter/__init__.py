"""The test of synchrony against interval jitter."""
