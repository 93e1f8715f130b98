"""BJP and STP-CBaM, for sub-seasonal and seasonal ensembles."""
