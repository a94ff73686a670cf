"""`--ranks`: the command starts itself again under mpiexec."""

import os
import sys
from typing import Any

import click

from decopt.common.checks import whole
from decopt.common.errors import InputError
from decopt.engine.launch import launcher_command, world


def communicator(ranks: int | None) -> Any:
    """The communicator to run on. Where ranks must first be started, this process becomes their launcher."""
    comm = world()
    if ranks is None:
        return comm
    ranks = whole("ranks", ranks, least=1)
    if comm is not None:
        if comm.Get_size() != ranks:
            raise InputError(f"--ranks is {ranks}, but the launcher started {comm.Get_size()}. Leave out --ranks.")
        return comm
    if os.environ.get("DECOPT_RELAUNCHED"):
        raise InputError("mpiexec started decopt, but not as an MPI rank. Start it with mpiexec yourself.")
    # -P keeps a folder named decopt in the working directory from standing in for the package.
    command = [
        *launcher_command(ranks),
        sys.executable,
        "-P",
        "-m",
        "decopt",
        *click.get_current_context().obj,
    ]
    terminal = {"TTY_COMPATIBLE": "1"} if sys.stderr.isatty() else {}
    os.execve(command[0], command, os.environ | terminal | {"DECOPT_RELAUNCHED": "1"})
