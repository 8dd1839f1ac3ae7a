"""`scan`: around a search's winner, each parameter's tolerance, or how much each fixed setting matters."""
