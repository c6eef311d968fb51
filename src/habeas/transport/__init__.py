"""Ways to reach a host. Each gives a `Link`, and a `Channel` speaks the protocol over any."""
