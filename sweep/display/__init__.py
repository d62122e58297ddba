"""How things look: terminal output, numbers as text, and the style of figures."""
