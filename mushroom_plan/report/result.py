"""The public `Result`: the planner's, with the ways to show it in a notebook or a program."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING

from ..errors import unknown
from ..planner.result import summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Result(summary.Result):
    """What `plan` returns. Printed, it gives the command's summary; in a notebook, the report's verdict.

    Attributes
    ----------
    plan
        The exposures to take; empty if nothing can be observed.
    scores
        The plan's scores, together with any exposures already taken.
    bound
        No valid plan under the same settings can exceed this on the objective.
    summary
        The content of summary.json.
    """

    def figures(self, *names: str) -> dict[str, "Figure"]:
        """Draw the report's figures, without pyplot. Any thread may call this.

        Parameters
        ----------
        *names
            The figures to draw; by default all that this result has. They are "sky", "timeline" (in a network,
            "timeline NAME" for each telescope), "score by time", "depth", "progress" and, for a population of
            light curves, "light curves". An empty plan has the first two only.

        Returns
        -------
        dict of matplotlib.figure.Figure
            New figures, by name. Each shows itself in a notebook, and has ``savefig``.
        """
        from .figures import drawings
        from .style import finished, styled

        known = drawings(self)
        for name in names:
            if name not in known:
                raise unknown("figure", name, known)
        with styled():
            return {name: finished(known[name]()) for name in names or known}

    def __str__(self) -> str:
        from .text import plan_text

        return plan_text(self.summary)

    def __repr__(self) -> str:
        from .verdict import headline

        return f"<Result for {self.summary['event']!r}: {headline(self.summary)}>"

    def _repr_html_(self) -> str:
        from .page import render
        from .tables import nights
        from .verdict import verdict

        return render(
            "report/templates/notebook.html", summary=self.summary, verdict=verdict(self), nights=nights(self.summary)
        )


def presentable(result: summary.Result) -> Result:
    return Result(**{field.name: getattr(result, field.name) for field in fields(result)})
