"""The one transition-graph form: statements, memory regions, analyses and symbolic steps."""
