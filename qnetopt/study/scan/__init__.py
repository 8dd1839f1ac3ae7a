"""`scan`: a slice and a tolerance for each parameter, through a search's winner."""
