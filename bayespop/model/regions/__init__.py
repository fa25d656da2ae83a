"""How regions depart from their nation."""
