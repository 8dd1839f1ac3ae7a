"""Tells an adaptive Dask cluster how many workers are wanted.

Such a cluster grows with the work that waits at its scheduler, but our tasks wait here, so that each goes to
the first free worker. Tasks that no worker can take stand in for them.
"""

import uuid
from typing import Any

ASSUMED_S, TARGET_S = 0.5, 5  # Dask's defaults: an unknown task's time, and the backlog per thread
MOST = 2000


class Demand:
    def __init__(self, client: Any) -> None:
        self.client, self.wanted = client, 1
        self.standing: list[Any] = []

    def show(self, threads: int, task_s: float) -> None:
        lacking = self.wanted - threads
        backlog_s = self.wanted * TARGET_S - threads * task_s
        count = min(max(lacking, int(backlog_s / ASSUMED_S)), MOST) if lacking > 0 else 0
        if count > len(self.standing):
            keys = [f"qnetopt-demand-{uuid.uuid4().hex}" for _ in range(count - len(self.standing))]
            self.standing += self.client.map(int, [0] * len(keys), key=keys, resources={"qnetopt-demand": 1})
        elif count < len(self.standing) / 2:
            del self.standing[count:]
