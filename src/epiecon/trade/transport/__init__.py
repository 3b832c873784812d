"""From a road network to trade costs and traffic."""
