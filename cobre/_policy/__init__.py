"""The Policy: cuts, the evidence about them, what that evidence proves, and the file that holds them."""
