"""Message types and ZMQ sockets."""
