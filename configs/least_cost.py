"""Two links and a swap, on hardware that is better than today's by three factors."""

import numpy as np

# Today's chances of no error. A factor k raises each to the power 1/k (da Silva et al. 2021).
TODAY = {"detection": 0.05, "link": 0.85, "memory": 0.98}  # the memory's is per slot


def simulate(params, seed):
    detection, link, memory = (TODAY[part] ** (1 / params[part]) for part in TODAY)
    slots = np.random.default_rng(seed).geometric(0.1 * detection, (params["pairs"], 2))
    werner = link**2 * memory ** np.abs(slots[:, 0] - slots[:, 1])
    seconds = slots.max(axis=1).sum() * params["slot_s"]
    return {"metrics": {"seconds": seconds, "fidelity": (3 * werner.mean() + 1) / 4}}
