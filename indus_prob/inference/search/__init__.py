"""The engine of any model that can step from sign to sign: shared prefixes, and a search among fillings."""
