"""What tests need from inside the package."""

from spillreg.data.source import Source
from spillreg.estimation.sample.assignment import Assignment
from spillreg.exposure.roster import Layout
from spillreg.formula.parser import parse
from spillreg.formula.workspace import evaluate


def assignment_of(term, data, declared, network=None):
    layout = Layout(unit=("id",), network=network) if network else Layout()
    workspace = evaluate(parse(f"~ {term}").factors, Source(data), {}, layout)
    return Assignment.of(declared, workspace)
