"""What `auto` fits to its observations. A model knows nothing of the search that uses it."""
