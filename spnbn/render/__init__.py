"""Pictures: plots of results, drawings of nets, and the report. matplotlib is imported only when one is made."""

import spnbn.render.notebook  # noqa: F401 (it registers how objects show themselves)
