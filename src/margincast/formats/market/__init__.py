"""Tables of curves, quotes, volatilities and fixings, in our layouts and in ORE's."""
