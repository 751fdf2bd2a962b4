"""The product graph, and the checker of its requirements. Only this package can say "proved"."""
