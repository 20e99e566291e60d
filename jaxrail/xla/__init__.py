"""Every compiler trick, each with its reason. They change no result."""
