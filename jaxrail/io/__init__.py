"""How a file becomes an instance, and a result a file."""
