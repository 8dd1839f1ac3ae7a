"""`learn_from`: earlier folders and tables, as one record for the journal."""
