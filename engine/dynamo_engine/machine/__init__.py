"""Object files and their procedures, lifted to graphs."""
