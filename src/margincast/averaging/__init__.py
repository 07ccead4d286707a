"""The discounted mean of a measure on each date, from a book's tables: by nodes or by paths."""
