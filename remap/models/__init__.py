"""The types of model, and a model within the bounds of one data set."""
