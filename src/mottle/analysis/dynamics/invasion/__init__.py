"""The growth of rare species: which can be absent together, and how fast they return."""
