"""What adding or unwinding trades does to DIM and MVA."""
