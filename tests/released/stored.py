"""What the tests of each format's folders share."""

import shutil
from pathlib import Path


def project(release, state, name):
    """The experiment file, with the release's folder where the release would have put it."""
    shutil.copytree(release / "experiments", ".", dirs_exist_ok=True)
    shutil.copytree(release / state / name, Path("results", name))
    return f"{name.rpartition('-')[0]}.yaml", Path("results", name)


def holds(found, stored):
    """Everything that was stored, exactly. Later releases may add keys."""
    if isinstance(stored, dict):
        return all(key in found and holds(found[key], own) for key, own in stored.items() if key != "format")
    return found == stored
