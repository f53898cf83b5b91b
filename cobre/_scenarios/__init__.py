"""What a study says of uncertainty, as arrays: the inflow process, the openings, and series to replay."""
