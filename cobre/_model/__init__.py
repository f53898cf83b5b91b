"""The Model: a graph of nodes, each with an LP as plain arrays and its weighted outcomes."""
