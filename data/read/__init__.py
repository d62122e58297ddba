"""File formats. Each reader gives a `Recording`, or plain rows or arrays."""
