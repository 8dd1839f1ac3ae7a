"""Stands in for github.com/Luisenden/netsquid-qswitch."""
