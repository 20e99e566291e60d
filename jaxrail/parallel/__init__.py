"""Which device or host does what, and in how much memory."""
