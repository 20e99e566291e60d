"""What the problems share: base classes, schema, ticks, intervals, checking and drawing."""
