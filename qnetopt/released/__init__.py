"""This package holds what only the stored folders of releases 1.0.0, 1.1.0 and 1.2.0 need.

`names` recognizes the folders of release 1.0.0, with the identities in `simulators`. `defaults` restores what
an old experiment.yaml meant. `records` brings journals and summaries up to date as they are read, and
`models` lets an old model.pkl load.

The modules lie in different layers, so this one imports none of them. docs/developing.md lists what had to
stay outside the package.
"""
