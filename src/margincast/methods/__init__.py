"""Each method chooses some states, and weights a measure in them into a mean with an error."""
