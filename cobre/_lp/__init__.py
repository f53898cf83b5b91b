"""Linear programs as plain arrays, and the contract that a solver keeps."""
