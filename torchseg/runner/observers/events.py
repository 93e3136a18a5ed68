"""TensorBoard's event files. Torch's writer works in a thread, which prints a traceback when the disk is full."""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from torchseg._support.files import naming


class EventFile:
    def __init__(self, folder: Path, first_step: int) -> None:
        """It hides what earlier files hold from `first_step` on, such as a killed run's steps after its checkpoint."""
        from tensorboard.compat.proto.event_pb2 import Event, SessionLog  # slow to import
        from tensorboard.summary.writer.record_writer import RecordWriter

        seconds, rest = divmod(time.time_ns(), 10**9)  # TensorBoard reads the files in the order of their names
        self.path, self._event = folder / f"events.out.tfevents.{seconds}.{rest:09}.{os.getpid()}", Event
        with naming(self.path):
            folder.mkdir(parents=True, exist_ok=True)
            self._records = RecordWriter(self.path.open("wb"))
        try:
            self._write(file_version="brain.Event:2")
            self._write(step=first_step, session_log=SessionLog(status=SessionLog.START))
        except OSError:
            self.close()
            raise

    def add(self, summary: Any, step: int) -> None:
        self._write(summary=summary, step=step)

    def close(self) -> None:
        with suppress(OSError):  # each event has been flushed, or has raised this error before
            self._records.close()

    def _write(self, **fields: Any) -> None:
        with naming(self.path):
            self._records.write(self._event(wall_time=time.time(), **fields).SerializeToString())
            self._records.flush()
