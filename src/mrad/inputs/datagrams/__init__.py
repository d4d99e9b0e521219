"""NetFlow, IPFIX and sFlow, as routers send them. No length in a datagram is trusted."""
