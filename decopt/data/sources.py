"""What `--data` can name: a file, one of scikit-learn's bundled sets, or a synthetic problem."""

from pathlib import Path

import numpy as np

from decopt.common.checks import suggestion
from decopt.common.errors import InputError
from decopt.common.specs import spec_name
from decopt.data.libsvm import read_libsvm
from decopt.data.synthetic import synthetic
from decopt.data.table import Table

BUNDLED = ("breast_cancer", "diabetes", "digits", "iris", "wine")


def is_builtin(name: str) -> bool:
    """A built-in name wins over a file of that name, which `./name` reaches."""
    return name in BUNDLED or spec_name(name) == "synthetic"


def load_table(name: str, *, seed: int = 0, classify: bool = False) -> Table:
    if name in BUNDLED:
        from sklearn import datasets

        X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
        return Table(X, y.astype(np.float64))
    if is_builtin(name):
        return synthetic(name, seed, classify=classify)
    path = Path(name).expanduser()
    if not path.exists():
        raise InputError(
            f"There is no data file {name!r}, nor a built-in data set of that name. "
            + suggestion(spec_name(path.name), [*BUNDLED, "synthetic"])
        )
    return read_libsvm(path)
