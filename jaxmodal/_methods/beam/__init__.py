"""A Gaussian process whose prior comes from beam mechanics. This method is not the paper's.

`docs/beam-prior.md` derives it. The prior is built once per structure, on the host: `grid`,
`population`, `mechanics`, `prior`. Each realisation then passes through `observation`,
`hypotheses`, `conditioning` and `mixture`, with `regimes` and `frequencies`, in NumPy or as
compiled code (`arrays`). `inference` joins the two, for `line`, `posterior` and `diagnosis`.
"""

from jaxmodal._methods.beam.line import fit_line
from jaxmodal._methods.beam.prior import HIGHEST_MODE
from jaxmodal._methods.method import Fit, Options
from jaxmodal._structures.building import Building
from jaxmodal._structures.line import Structure
from jaxmodal._structures.measurements import Measurements

OPTIONS = ()


def fit(structure: Structure | Building, data: Measurements, options: Options) -> Fit:
    """Average reference beams and model-free members by their evidence. There are no options."""
    if isinstance(structure, Building):
        from jaxmodal._methods import building_beam

        return building_beam.fit(structure, data, options)
    return fit_line(structure, data, options)


def suits(structure: Structure | Building, data: Measurements, options: Options) -> bool:
    return data.mode_numbers.max() <= HIGHEST_MODE
