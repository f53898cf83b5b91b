"""From a Study to a Model: families write each stage, and the stages become the nodes of a graph."""
