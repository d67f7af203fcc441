"""Other tools' nets: PNML in its dialects, and GreatSPN's PNPRO."""
