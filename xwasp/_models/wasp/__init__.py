"""WASP: transform the predictors, select among them, and regress."""
