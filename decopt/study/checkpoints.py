"""Checkpoint files: written whole or not at all, with the one before kept."""

import os
import re
import shutil
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from decopt.common.errors import InputError, note
from decopt.engine.packing import pack, unpack
from decopt.study.experiment import FORMAT_VERSION, require_known_format

_NAME = re.compile(r"iteration-(\d+)\.npz")
_KEPT = 2


def make_durable(path: Path) -> None:
    """Flush a file, or a folder's list of names, to the disk. Some file systems cannot do the latter."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        with suppress(*[OSError] * path.is_dir()):
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


class Checkpoints:
    def __init__(self, run_folder: Path) -> None:
        self.path = run_folder / "checkpoints"

    def files(self) -> list[Path]:
        """Oldest first."""
        found = {int(match[1]): file for file in self.path.glob("*") if (match := _NAME.fullmatch(file.name))}
        return [found[iteration] for iteration in sorted(found)]

    def draft(self, content: dict[str, Any]) -> Path:
        """Write `content` aside. A failure leaves the folder as it was."""
        self.path.mkdir(exist_ok=True)
        text, arrays = pack({"format_version": FORMAT_VERSION} | content)
        draft = self.path / "draft.part"
        try:
            with draft.open("wb") as file:
                np.savez(file, *arrays, json=np.frombuffer(text.encode(), np.uint8))
            make_durable(draft)
        except OSError:
            with suppress(OSError):
                draft.unlink()
            raise
        return draft

    def require_room(self, draft: Path) -> None:
        """For the two kept, the one being written, and the results."""
        size, free = draft.stat().st_size, shutil.disk_usage(self.path).free
        if free < 3 * size:
            draft.unlink()
            raise OSError(0, f"it needs about {4 * size / 2**20:.1f} MiB, and has {(free + size) / 2**20:.1f} MiB")

    def publish(self, draft: Path, iteration: int) -> None:
        draft.replace(self.path / f"iteration-{iteration:09d}.npz")
        make_durable(self.path)
        for old in self.files()[:-_KEPT]:
            old.unlink()

    def latest(self) -> dict[str, Any] | None:
        """The newest checkpoint that is whole. Damaged ones after it are set aside, under another name."""
        damaged = []
        for file in reversed(self.files()):
            try:
                content = read_checkpoint(file)
            except InputError:
                raise
            except PermissionError as error:
                raise InputError(f"Cannot read {file}: {error.strerror}. Check its permissions.") from None
            except (OSError, ValueError, KeyError, IndexError, EOFError, RuntimeError, SyntaxError, zipfile.BadZipFile):
                damaged.append(file)
                continue
            for each in damaged:
                note(f"The checkpoint {each} is damaged; falling back to the one before, {file.name}.")
                each.replace(each.with_suffix(".damaged"))
            return content
        if damaged:
            raise InputError(
                f"Every checkpoint in {self.path} is damaged. Restore one, or start the run again with --overwrite."
            )
        return None


def read_checkpoint(file: Path) -> dict[str, Any]:
    with zipfile.ZipFile(file) as archive:
        if archive.testzip() is not None:  # Checks every member's CRC before any of it is believed.
            raise ValueError
    with np.load(file, allow_pickle=False) as arrays:
        content = unpack(arrays["json"].tobytes().decode(), [arrays[f"arr_{i}"] for i in range(len(arrays) - 1)])
    require_known_format(content["format_version"], file)
    return content
