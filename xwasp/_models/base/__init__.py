"""What every model is built from: the protocol, settings, folds and input readers."""
