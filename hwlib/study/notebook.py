"""A notebook's run: its checked parameters, and how it shows and saves results."""

import io
import json
import os
import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd
from IPython.display import display
from PIL import Image

import hwlib as hw
from hwlib.study import files, parameters, plots, scorecard
from hwlib.study.chapters import CHAPTERS
from hwlib.study.tables import NORMS
from hwlib.study.timing import provenance


def _assigned(namespace: Mapping[str, Any]) -> list[str]:
    """The names set by the last parameters cell that ran, which is papermill's if it made one."""
    cells = [source for source in namespace.get("In", []) if source.startswith("# Parameters")]
    names = re.findall(r"^(\w+) *=", cells[-1], re.MULTILINE) if cells else []
    return [name for name in names if not name.startswith("PAPERMILL_")]


def _show(bundle: dict[str, Any], metadata: dict[str, Any] | None = None) -> None:
    display(bundle, metadata=metadata or {}, raw=True)


def say(text: str) -> None:
    """Show Markdown."""
    _show({"text/markdown": text, "text/plain": text})


def show(table: pd.DataFrame, digits: int = 4) -> None:
    """Show a table to few enough digits that they are the same on every machine."""
    style: dict[str, Any] = {
        "index": False,
        "na_rep": "",
        "float_format": f"{{:.{digits}g}}".format,
    }
    _show({"text/html": table.to_html(border=0, **style), "text/plain": table.to_string(**style)})


def _warn_without_path(message: Any, category: type, *_: Any, **__: Any) -> str:
    return f"{category.__name__}: {message}\n"


class Run:
    """Made from a notebook's name and globals(). The parsed parameters are its attributes.

    With the parameters on record, results go to data/ and figures/ in the output folder.
    With any others they go to runs/<the changes>/ there, and are not scored.
    """

    def __init__(self, name: str, namespace: Mapping[str, Any]) -> None:
        chapter = CHAPTERS[name]
        parameters.check_names(_assigned(namespace), [chapter])
        self.values = parameters.resolve(chapter, namespace)
        changes = parameters.changed(chapter, self.values)
        self.on_record, self.number = not changes, chapter.table
        here = Path.cwd()  # JupyterLab starts a notebook in its own folder
        root = self.output or (here.parent if here.name in ("notebooks", "executed") else here)
        self.folder = Path(os.environ.get(files.STAGE) or root / parameters.run_folder(changes))
        warnings.formatwarning = _warn_without_path
        if changes:
            where = "" if files.STAGE in os.environ else f" They go to `{self.folder}`."
            say(f"**Other parameters:** `{changes}`. These results are not scored.{where}")

    def __getattr__(self, name: str) -> Any:
        if name not in vars(self).get("values", ()):
            raise AttributeError(f"this notebook has no parameter {name!r}")
        return self.values[name]

    @property
    def model(self) -> hw.Model:
        """The model of the parameters cell."""
        return hw.Model(*(self.values[name] for name in parameters.MODEL))

    def save(self, name: str, table: pd.DataFrame) -> None:
        """Write data/<name>.csv."""
        text = table.to_csv(index=False, float_format="%.8g", lineterminator="\n")
        files.write(self.folder / "data" / f"{name}.csv", text.encode())

    def table(self, name: str, table: pd.DataFrame, digits: int = 4) -> None:
        """Save a table and show it."""
        self.save(name, table)
        show(table, digits)

    def paper_table(self, table: pd.DataFrame) -> None:
        """Save this notebook's table of the paper, and show both variants."""
        self.save(f"table{self.number}", table)
        if self.on_record and self.number:
            card = scorecard.score(self.number, table)
            say("**As published.** The paper's values are in brackets.")
            show(scorecard.beside(card))
            say(scorecard.summary(card))
        else:
            say("**With the choices of the published tables.**")
            show(table[table.variant == "published"].drop(columns="variant"))
        say("**As the text describes it.**")
        show(table[table.variant == "text"].drop(columns="variant"))

    def convergence(self, table: pd.DataFrame, label: str = "intervals $N$") -> None:
        """Plot this notebook's table, with the printed values on top if they apply."""
        printed = scorecard.published()
        printed = printed[(printed.table == self.number) & printed.quantity.isin(NORMS)]
        figure = plots.convergence(table, label, printed if self.on_record else None)
        self.figure(f"convergence_table{self.number}", figure)

    def figure(self, name: str, drawing: Any) -> None:
        """Write figures/<name> from a matplotlib figure or axes, and show a lighter copy."""
        content = plots.render(drawing, self.figure_format)
        files.write(self.folder / "figures" / f"{name}.{self.figure_format}", content)
        png = content if self.figure_format == "png" else plots.render(drawing, "png")
        picture, light = Image.open(io.BytesIO(png)).convert("RGB"), io.BytesIO()
        picture.reduce(2).quantize(256, Image.Quantize.MAXCOVERAGE).save(light, "png")
        _show({"image/png": light.getvalue(), "text/plain": f"<{name}>"})

    def provenance(self, name: str = "provenance", *packages: str) -> None:
        """Record the hardware and versions behind the timings, and show them."""
        record = provenance(*packages)
        files.write(
            self.folder / "data" / f"{name}.json", f"{json.dumps(record, indent=2)}\n".encode()
        )
        say("Timed with " + ", ".join(f"{key}: {value}" for key, value in record.items()) + ".")
