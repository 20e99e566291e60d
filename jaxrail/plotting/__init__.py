"""How a result looks. matplotlib is imported late, as most runs draw nothing."""
