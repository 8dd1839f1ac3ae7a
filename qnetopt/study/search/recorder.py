"""Where the making of runs meets their journal."""

from dataclasses import dataclass

from qnetopt.execution.dispatch import Dispatcher
from qnetopt.execution.tasks import Done
from qnetopt.storage.writer import Writer


@dataclass(frozen=True)
class Recorder:
    dispatcher: Dispatcher
    writer: Writer
    section: str  # the simulator's key in the experiment file

    def keep(self, label: str, done: Done | None, **more: float) -> None:
        if done is None:
            self.writer.journal.sync()
        else:
            self.writer.keep_code(self.section, self.dispatcher.pool.setup.late_code())
            self.writer.write(
                {"type": "runs", "of": label, "blocks": done.blocks, "failures": done.failures} | more
            )
