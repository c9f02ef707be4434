"""Where the nodes go, the matplotlib picture, and exports. It knows names and edges, and nothing of `Graph`."""
