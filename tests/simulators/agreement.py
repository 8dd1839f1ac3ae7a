import numpy as np


def errors_apart(result, means, sems):
    """Per user, the distance from another program's mean, in combined standard errors."""
    ours = np.array([[own["mean"], own["sem"]] for own in result["utilities"].values()])
    return np.abs(ours[:, 0] - means) / np.maximum(np.hypot(ours[:, 1], sems), 1e-9)


def errors_from_runs(result, runs):
    runs = np.array(runs)
    return errors_apart(result, runs.mean(axis=0), runs.std(axis=0, ddof=1) / np.sqrt(len(runs)))
