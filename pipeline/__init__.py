"""The bus and its runtime: messages, sockets, nodes, graph and supervisor. Knows no chip."""
