"""Each method gives the kernel some states, and weights its figures into a mean with an error."""
