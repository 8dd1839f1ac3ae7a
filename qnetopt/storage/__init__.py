"""What a folder holds: the journal and its formats, the ledger, the tables, and whose folder it is."""
