"""The steps of `prepare` that belong to a towed streamer."""
