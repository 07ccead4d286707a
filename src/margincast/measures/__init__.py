"""From risks to figures, such as margin, and from a profile of figures to its cost over time."""
