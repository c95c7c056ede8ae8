"""Inner loops over spikes."""
