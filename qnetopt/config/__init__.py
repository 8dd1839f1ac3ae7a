"""From an experiment file to a validated experiment, with errors that name the file and line."""
