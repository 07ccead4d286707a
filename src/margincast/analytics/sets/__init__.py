"""What every question shares: the loop over netting sets, and what results say of them."""
