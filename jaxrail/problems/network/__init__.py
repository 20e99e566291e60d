"""network dispatches trains on any track layout, in DISPLIB's format."""
