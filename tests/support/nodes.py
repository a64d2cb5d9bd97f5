"""Embedded agents on loopback ports that are bound before anybody is told of them."""

import socket

import halfway


def line_of_nodes(own, **shared):
    """A path through the names of `own`, which holds each agent's own keys. Also their ports."""
    names = list(own)
    servers = {name: socket.create_server(("127.0.0.1", 0)) for name in names}
    ports = {name: server.getsockname()[1] for name, server in servers.items()}
    nodes = []
    for i, name in enumerate(names):
        around = {peer: ports[peer] for peer in names[max(0, i - 1) : i + 2] if peer != name}
        keys = {"period": "1ms", **shared, **own[name]}
        nodes.append(halfway.Node(name=name, bind=servers[name], neighbours=around, **keys))
    return nodes, ports
