"""Register how a net, a Bayesian network, a result and a study show themselves in a notebook."""

import warnings
from typing import Any

from spnbn.display import as_html, as_svg
from spnbn.errors import SpnbnError, SpnbnWarning
from spnbn.render.draw import diagram_of, figure_for
from spnbn.render.page import fragment
from spnbn.render.result_sections import curves_picture, headline
from spnbn.render.study_panels import STUDY_KINDS
from spnbn.render.study_sections import pictures, posterior_headline, study_headline
from spnbn.results.result import Result
from spnbn.studies.posterior import Posterior
from spnbn.studies.study import Study


def _picture(thing: Any) -> str | None:
    """None for a net that is half built, so that the notebook shows its text."""
    from spnbn.render.canvas import encode

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SpnbnWarning)  # the picture's caption says so if it shows a part
            return encode(figure_for(diagram_of(thing, fold=True)), ".svg").decode()
    except SpnbnError:
        return None


def _summary(result: Result) -> str:
    return fragment([*headline(result), *curves_picture(result)])


def _study(study: Study) -> str:
    return fragment([*study_headline(study), *pictures(study, list(STUDY_KINDS[study._call])[:1])])


def _posterior(posterior: Posterior) -> str:
    return fragment([*posterior_headline(posterior), *curves_picture(posterior)])


as_svg.register(object, _picture)
as_html.register(Result, _summary)
as_html.register(Study, _study)
as_html.register(Posterior, _posterior)
