"""Risk-neutral paths of the whole market, at just the times that some tables read."""
