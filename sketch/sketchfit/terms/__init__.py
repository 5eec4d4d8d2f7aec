"""A model's log odds are a sum of terms. Each kind of term is a class, in a file here."""
