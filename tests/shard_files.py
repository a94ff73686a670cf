"""Four agents' private files that disagree in every way they can, and the same rows pooled."""

import numpy as np


def libsvm_lines():
    """Agent 0 has one class and no high index; only agent 2 shows that indices count from 0."""
    draws = np.random.default_rng(0)
    shapes = [((2,), (1, 2)), ((2, 4), (1, 3, 5)), ((4,), (0, 2)), ((2, 4), (2, 4))]
    return [
        [" ".join([str(labels[j % len(labels)]), *(f"{c}:{draws.normal():.3f}" for c in columns)]) for j in range(5)]
        for labels, columns in shapes
    ]


def csv_lines():
    """Each agent lacks some colour, agent 1 never measured b, and agent 3 has one class."""
    draws = np.random.default_rng(1)
    return [
        [
            f"{draws.normal(agent):.3f},{'' if agent == 1 else j * j},"
            f"{'rgbk'[(agent + j % 2) % 4]},{'yes' if j % 2 or agent == 3 else 'no'}"
            for j in range(5)
        ]
        for agent in range(4)
    ]


KINDS = {"svm": (libsvm_lines, [], {}), "csv": (csv_lines, ["a,b,colour,ill"], {"missing": "mean"})}


def write_shards(folder, kind, agents=range(4)):
    """Returns the pattern, the pooled file and the options for reading them."""
    make, header, options = KINDS[kind]
    for agent in agents:
        (folder / f"site_{agent}.{kind}").write_text("\n".join(header + make()[agent]))
    (folder / f"pooled.{kind}").write_text("\n".join(header + [line for lines in make() for line in lines]))
    return (
        folder / f"site_{{agent}}.{kind}",
        folder / f"pooled.{kind}",
        options | {"standardize": True, "l1": 0.01, "l2": 0.1},
    )
