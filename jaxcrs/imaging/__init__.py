"""The passes that turn blocks of traces into sections."""
