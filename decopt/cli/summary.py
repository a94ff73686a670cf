"""A result in a few readable lines."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from decopt.engine.result import Result


def _listed(values: dict[str, Any]) -> str:
    shown = {key: f"{value:.4g}" if isinstance(value, float) else value for key, value in values.items()}
    return ", ".join(f"{key} {value}" for key, value in shown.items())


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'' if count == 1 else 's'}"


def readable(result: "Result", topology: str, out: str | None) -> str:
    r = result
    terms = {key: value for key, value in r.problem.items() if value}
    sample = f" of {r.worst_of} sampled" if r.worst_of < r.agents else ""
    positive = r.data.get("positive_label")
    seconds = r.seconds
    lines = {
        "target": ", ".join(filter(None, [r.data.get("target"), positive and f"{positive} is +1"])),
        "problem": f"{_counted(r.rows or 0, 'row')}, {_counted(r.features, 'feature')}; {_listed(terms)}",
        "network": f"{topology}: {_counted(r.agents, 'agent')} on {_counted(r.ranks, 'rank')}, "
        f"{_counted(r.edges, 'edge')}, spectral gap {r.spectral_gap:.3g}",
        "method": f"{r.method}: {_listed({key: value for key, value in r.settings.items() if value is not None})}",
        "status": f"{r.status} after {_counted(r.iterations, 'iteration')}",
        "objective": f"{r.objective:.12g} at the agents' mean, {r.worst_objective:.12g} at the worst agent{sample}",
        "gap": r.reference
        and f"{r.gap:.3e} at the mean, {r.worst_gap:.3e} at the worst agent; F* = {r.reference['value']:.12g}",
        "residuals": f"consensus error {r.consensus_error:.2e}, stationarity {r.stationarity:.2e}",
        "counters": ", ".join(f"{count:,} {name.replace('_', ' ')}" for name, count in r.counters.items() if count),
        "seconds": f"set-up {seconds['setup']:.2f}, solve {seconds['solve']:.2f} (compute {seconds['compute']:.2f}, "
        f"communicate {seconds['communicate']:.2f}, monitor {seconds['monitor']:.2f})",
        "advice": r.advice,
        "folder": out,
    }
    return "\n".join(f"{label:<11}{text}" for label, text in lines.items() if text)
