"""grain plans the sequence of trips between a port and its silos."""
