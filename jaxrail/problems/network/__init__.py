"""network: dispatching on any track layout, in DISPLIB's format."""
