"""The routing parameters, from the ports that exporters choose and the prices there."""
