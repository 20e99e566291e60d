"""Event times that repeat every period, as PESPlib and TimPassLib state the problem."""
