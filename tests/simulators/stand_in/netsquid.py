"""Stands in for NetSquid, which is licensed."""

used = False


def sim_reset():
    global used
    used = False
