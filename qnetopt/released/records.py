"""This module gives the records and summaries of earlier releases the keys of today's, as they are read."""

from qnetopt.common.results import Json


def current_record(record: Json) -> Json:
    """Return a journal's record of any format with the keys of the current one.

    A header keeps its `format`, and one of format 1 has its `experiment` in place of an `identity`.
    """
    if record["type"] == "header" and is_format_1(record):
        old = record["experiment"]
        goal = {"direction": old.get("direction", "maximize")}
        return record | {"name": old["name"], "seed": old["seed"], "goal": goal, "by_default": False}
    if record["type"] == "cycle":
        return {"memo_version": 1} | record
    return record


def current_sweep(summary: Json) -> Json:
    """Return what sweep.json holds, with the keys of today. Up to release 1.1.0, a sweep had a single key."""
    key = summary["key"]
    searches = [
        {"values": {key: search["value"]}, "references": {}} | search for search in summary["searches"]
    ]
    return {"keys": [key]} | summary | {"searches": searches}


def is_format_1(header: Json) -> bool:
    """Return whether release 1.0.0 wrote this header. Its folder stays as it is until the search goes on."""
    return bool(header["format"] == 1)


def stored_simulator(header: Json) -> Json:
    """Return the identity of a journal's simulator, in the terms of the release that wrote it."""
    if "identity" in header:
        return header["identity"]["outputs"]["simulator"]
    return header["experiment"]["simulator"]
