"""The Study: a case as arrays, with its models fitted and its prices resolved."""
