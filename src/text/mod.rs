//! Text on its way to and from a model.
