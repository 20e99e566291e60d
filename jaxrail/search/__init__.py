"""The loop that runs any method on any problem, and what goes in and out of it."""
