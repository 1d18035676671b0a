"""What travels between processes: messages, sockets, keys, and logs of reports."""
