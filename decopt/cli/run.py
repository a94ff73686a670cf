"""`decopt run`"""

from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click

from decopt.cli.options import json_flag
from decopt.cli.ranks import communicator
from decopt.cli.summary import shown
from decopt.common.specs import key_values, literal
from decopt.study.experiment import Experiment, Switch


def experiment_flags(command: Callable[..., Any]) -> Callable[..., Any]:
    """A flag for each key of an experiment. One that is left out is None, and so leaves the file's value."""
    for key in reversed(fields(Experiment)):
        name, kind = key.name.replace("_", "-"), key.metadata["kind"]
        shared = {"default": None, "help": key.metadata["help"], "metavar": key.metadata["metavar"]}
        if kind is bool:
            option = click.option(f"--{name}/--no-{name}", **shared)
        elif kind is Switch:
            option = click.option(
                f"--{name}",
                type=literal,
                is_flag=False,
                flag_value="true",
                help=shared["help"],
                metavar=shared["metavar"],
            )
        else:
            # `literal` lets 1e5 count as a whole number; the library checks each value.
            converter = literal if kind in (int, float) else str
            option = click.option(f"--{name}", type=converter, multiple=kind in (dict, list), **shared)
        command = option(command)
    return command


@click.command()
@click.argument("file", metavar="[EXPERIMENT.toml]", required=False, type=Path)
@experiment_flags
@click.option("--overwrite", is_flag=True, help="Replace a run that is already in the --out folder.")
@json_flag
def run(file: Path | None, overwrite: bool, as_json: bool, **flags: Any) -> int:
    """Solve a problem on a network of agents.

    An experiment file has the same keys as the flags; flags win.
    """
    flags["set"] = key_values(flags["set"], "--set")
    experiment = Experiment.combine(file, {key: value for key, value in flags.items() if value not in (None, ())})
    comm = communicator(experiment.ranks)

    from decopt.study.running import run_experiment

    return shown(
        lambda: run_experiment(experiment, comm, overwrite=overwrite, progress=True),
        comm,
        experiment.out,
        as_json=as_json,
    )
