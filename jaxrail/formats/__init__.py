"""Reading and writing files. Readers return plain dictionaries in the JSON form."""
