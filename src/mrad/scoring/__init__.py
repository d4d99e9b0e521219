"""How much a change matters: the plain incidents, and the fitted score of all the others."""
