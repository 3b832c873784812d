"""The declaration of a population."""

from epiecon.model.declaration import Model


class Population(Model):
    _kind = "population"
