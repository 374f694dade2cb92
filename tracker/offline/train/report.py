"""What a training achieved: as plain values, as text, and as a picture of the loss."""

from pathlib import Path
from typing import Any

from tracker.offline.train.examples import Split
from tracker.offline.train.fit import Trained

MOST_LISTED = 12


def summary(trained: Trained) -> dict[str, Any]:
    """The report as plain values, fit for JSON."""
    outputs = trained.network.outputs
    report: dict[str, Any] = {
        part.key: {
            "groups": errors.groups,
            "examples": errors.examples,
            "rmse": dict(zip(outputs, errors.rmse.tolist(), strict=True)),
            "r2": dict(zip(outputs, errors.r2.tolist(), strict=True)),
        }
        for part, errors in trained.errors.items()
    }
    losses = {part.key: curve for part, curve in trained.losses.items()}
    return report | {"best_epoch": trained.best_epoch, "loss": losses}


def describe(trained: Trained) -> str:
    """The report as lines of text."""
    outputs, epochs = trained.network.outputs, len(trained.losses[Split.TRAINING])
    width = max(map(len, outputs))
    lines = [f"kept epoch {trained.best_epoch} of {epochs}"]
    for part, errors in trained.errors.items():
        groups = ", ".join(errors.groups[:MOST_LISTED])
        if (more := len(errors.groups) - MOST_LISTED) > 0:
            groups += f" and {more} more"
        lines.append(f"{part.key.replace('_', ' ')}: {errors.examples:,} examples from {groups}")
        for output, rmse, r2 in zip(outputs, errors.rmse, errors.r2, strict=True):
            lines.append(f"  {output:<{width}}  RMSE {rmse:<9.4g}  R² {r2:.4f}")
    return "\n".join(lines)


def draw_losses(trained: Trained, path: Path) -> None:
    """Save the loss curves as a PNG."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for part, curve in trained.losses.items():
        axes.semilogy(range(1, len(curve) + 1), curve, ".-", label=f"{part.key} groups")
    axes.axvline(trained.best_epoch, color="0.4", linestyle=":", label="the epoch kept")
    axes.set(xlabel="epoch", ylabel="mean squared error of standardised outputs")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(alpha=0.3, which="both")
    axes.legend()
    figure.savefig(path, format="png", dpi=130)
