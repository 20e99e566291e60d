"""How a run proceeds: the loop, its limits, its log and its checkpoints. It knows no railway."""
